-- Read from a network, if its history still holds the commit that the caller knows.
-- Takes  the network's keys; `known`, `what`, and the arguments that each reader below names.
-- Gives  meta, and that reader's fields and attachments; or nothing, if the caller must look again.

local call = require('call')
local downtime = require('downtime')
local feed = require('feed')
local indexes = require('indexes')
local layout = require('layout')
local network = require('network')
local read_sla_rows = require('sla_reading')
local slices = require('slices')
local tenants = require('tenants')
local trend = require('trend')

local net = network.open(call.keys(layout.PARTS))
if not (net and network.descends_from(net, call.args.known)) then return call.reply() end
local key, readers = net.key, {}

-- Return up to `count` members of an index, each followed by its score. The scores are above
-- `after`, and at most `through`.
local function page(index, args)
  local through = args.through and call.whole(args.through) or '+inf'
  return redis.call('ZRANGE', index, '(' .. call.whole(args.after), through,
    'BYSCORE', 'LIMIT', 0, args.count, 'WITHSCORES')
end

-- Return a slice's packed record, with its outages counted up to now.
local function as_of_now(id) return downtime.counted(net, slices.packed(net, id)) end

function readers.slice(args) return {}, {slices = {as_of_now(args.id)}} end

-- Return a page of the slices in some indexes. With `event`, each has its record as of that event.
function readers.slices(args)
  local found, packed = {}, {}
  for _, index in ipairs(args.indexes) do
    local flat = page(key[index], args)
    for i = 1, #flat, 2 do found[#found + 1] = {id = flat[i], serial = tonumber(flat[i + 1])} end
  end
  table.sort(found, function(a, b) return a.serial < b.serial end)
  for _, entry in ipairs(found) do
    if #packed == args.count then break end
    local earlier = args.event and feed.slice_at(net, entry.id, args.event)
    packed[#packed + 1] = earlier or as_of_now(entry.id)
  end
  return {}, {slices = packed}
end

function readers.tenant(args) return {tenant = tenants.read(net, args.tenant)} end

function readers.tenant_slices(args)
  local found = tenants.page(net, args.tenant, args.after, args.count)
  for i, id in ipairs(found) do found[i] = as_of_now(id) end
  return {}, {slices = found}
end

function readers.events(args)
  local events, packed = feed.read(net, args.after, args.count, args.tenant, args.latest), {}
  for _, event in ipairs(events or {}) do
    if event.slice then
      packed[#packed + 1] = event.record or feed.slice_at(net, event.slice, event.number)
    end
    event.record = nil
    event.number, event.own_number = event.own_number or event.number, nil
  end
  return {events = events}, {slices = packed}
end

function readers.states(args)
  if net.meta.generation ~= args.known.generation then return {}, {} end
  local folded = {}
  for i, name in ipairs(args.names) do folded[i] = network.block(net, name).folded end
  return {folded = folded}, {states = redis.call('HMGET', key.states, unpack(args.names))}
end

function readers.report_ids(args) return {}, {scores = page(key.seen, args)} end

function readers.activity(args)
  return {}, {periods = redis.call('LRANGE', key.activity, -args.count, -1)}
end

function readers.sla_rows(args) return read_sla_rows(net, args) end

function readers.trend(args)
  local slice = slices.read(net, args.id)
  return {}, {points = slice and trend.read(net, slice) or ''}
end

function readers.usage()
  local attachments = {blocks = key.blocks, tenants = key.tenants}
  for name, hash in pairs(attachments) do attachments[name] = redis.call('HGETALL', hash) end
  return {}, attachments
end

-- Each reader below returns one page of a Redis scan, and takes `cursor` and `count`.

function readers.series(args)
  local cursor, flat = unpack(redis.call('HSCAN', key.series, args.cursor, 'COUNT', args.count))
  return {cursor = cursor}, {highest = flat}
end

-- Return a page of slices for a consistency check, each as it was at `event`. Also return, for each
-- slice, the indexes from which its current record is missing.
function readers.inspect_slices(args)
  local cursor, flat = unpack(redis.call('HSCAN', key.slices, args.cursor, 'COUNT', args.count))
  local packed, missing_from = {}, {}
  for i = 1, #flat, 2 do
    packed[#packed + 1] = feed.slice_at(net, flat[i], args.event)
    missing_from[#packed] = indexes.missing_from(net, cmsgpack.unpack(flat[i + 1]))
  end
  return {cursor = cursor, missing_from = missing_from}, {slices = packed}
end

-- Return the ids of the slices that have an entry in this page of `index`, but should not.
function readers.strays(args)
  local index, ids = key[args.index], {}
  local cursor, flat = unpack(redis.call('ZSCAN', index, args.cursor, 'COUNT', args.count))
  for i = 1, #flat, 2 do ids[#ids + 1] = indexes.stray_id(net, args.index, flat[i]) end
  return {cursor = cursor, ids = ids}
end

local fields, attachments = readers[call.args.what](call.args)
fields.meta = net.meta
return call.reply(fields, attachments)
