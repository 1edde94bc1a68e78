-- Create or change a network, if it is still as the caller saw it.
-- Takes  the network's keys; a `Configuration`, and `known` unless the network is new.
--        To stage a snapshot: its staging keys, and also `counters` and `lifetime_s`.
-- Gives  outcome: 'done' with meta, or 'retry'.

local call = require('call')
local commit = require('commit')
local journal = require('journal')
local layout = require('layout')
local lease = require('lease')
local maintenance = require('maintenance')
local network = require('network')
local outages = require('outages')
local reports = require('reports')
local reviews = require('reviews')
local sweep = require('sweep')

local args, key = call.args, call.keys(layout.PARTS)
local net, known, capacities_bps = network.open(key), args.known, args.capacities_bps

local is_as_seen = not net and not known
  or net and network.descends_from(net, known) and known.generation == net.meta.generation
if not is_as_seen then return call.reply({outcome = 'retry'}) end
if not net then
  net = network.around(key, layout.BLANK_META)
  net.meta.uid, net.meta.event_stamp, net.meta.trimmed_stamp = args.stamp, args.stamp, args.stamp
end
local meta, old_names = net.meta, redis.call('HKEYS', key.blocks)

-- For a change that narrows the network, the caller has checked that its slices still fit. If a
-- worker has allocated since, that check is stale: take the lease, so that workers await the retry.
if args.narrows and known.allocations ~= meta.allocations then
  lease.take(net, 'configure')
  return call.reply({outcome = 'retry'})
end
lease.give_up(net, 'configure')

redis.call('HSET', key.meta, 'document', args.document)
if args.checkpoint then journal.save_checkpoint(net, known.journal, args.checkpoint) end
-- The learners' clock is this count divided by the number of domains, and it must not jump.
meta.slice_reports = math.floor(meta.slice_reports * args.domain_ratio)
for name, value in pairs(args.counters or {}) do meta[name] = value end

local is_reset, has_removed = false, false
for _, name in ipairs(old_names) do
  if not capacities_bps[name] then
    outages.declare(net, name, 'up')
    redis.call('HDEL', key.blocks, name)
    redis.call('HDEL', key.states, name)
    redis.call('ZREM', key.changed_blocks, name)
    net.changed_blocks[name], has_removed = nil, true
  elseif args.states[name] then
    is_reset = true
  end
end
if is_reset then -- a block starts learning anew, so forget which reports have been seen
  redis.call('UNLINK', key.seen, key.series)
  meta.series_counts = nil
end
for _, series in ipairs(has_removed and redis.call('HKEYS', key.series) or {}) do
  local block = series:match('^[^\t]+') -- nil if the series is end to end
  if block and not capacities_bps[block] then
    redis.call('HDEL', key.series, series)
    reports.count_series(net, series, -1)
  end
end

local names = {}
for name, capacity_bps in pairs(capacities_bps) do
  net.blocks[name] = network.block(net, name)
    or {reserved_bps = 0, slices = 0, busy_since_ms = 0, added_in = known and meta.generation}
  local block = network.change_block(net, name)
  if capacity_bps > (block.capacity_bps or math.huge) then block.refused_for_room = nil end
  block.capacity_bps, block.windows, names[#names + 1] = capacity_bps, args.windows[name], name
  block.refused_for_room = args.refused_for_room[name] or block.refused_for_room
  if args.health[name] then outages.restore(net, name, args.health[name]) end
  if args.states[name] then
    redis.call('HSET', key.states, name, args.states[name])
    block.folded = meta.journal -- a new state must skip the reports that came before it
  end
end
maintenance.update(net, names)
meta.generation = meta.generation + 1
-- Slices that wait for review may now have somewhere to move. A sweep reaches only the active
-- slices, so a few reviews are also brought forward directly, for the sake of bookings.
reviews.hasten(net, 32)
if redis.call('EXISTS', key.reviews) == 1 then sweep.begin(net) end
commit(net)
if args.lifetime_s then network.expire(net, args.lifetime_s) end
return call.reply({outcome = 'done', meta = meta})
