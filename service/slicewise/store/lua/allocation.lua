-- The one operation on a slice: replace its record with another. Placing, resizing, moving,
-- starting, releasing and expiring are all this, so its record, reservations, indexes and event
-- always change together.
-- Takes  `net`, the record as stored (nil for a new slice), and the one to take its place.
-- Gives  drafted(), replace(), finish()
-- Keys   history, and those of the modules that it requires

local call = require('call')
local feed = require('feed')
local indexes = require('indexes')
local reservations = require('reservations')
local slices = require('slices')

local allocation = {}

local function same_chain(a, b)
  return table.concat(a.blocks, '\t') == table.concat(b.blocks, '\t')
end

-- Complete a worker's record, in place, with its period and with what it inherits.
function allocation.drafted(before, slice)
  slice.created_ms = before and before.created_ms or call.now_ms
  if before then
    slice.revision, slice.warned = slices.revision(before) + 1, before.warned
    if before.state == 'active' then slice.starts_ms = before.starts_ms end
    if same_chain(before, slice) then
      slice.latest_ms, slice.heard = before.latest_ms, before.heard
    end
  end
  local start_ms = slice.starts_ms or slice.created_ms
  slice.state = start_ms > call.now_ms and 'booked' or 'active'
  slice.expires_ms = slice.ttl_s and start_ms + math.ceil(slice.ttl_s * 1000)
  return slice
end

-- Domain managers hear of a slice only from its start.
local function event_of(before, after)
  if not (before and before.state == 'active') then
    return after.state == 'active' and 'placed' or nil
  end
  if after.state ~= 'active' then return after.state end
  return same_chain(before, after) and 'changed' or 'moved'
end

-- Returns the new record, packed.
function allocation.replace(net, before, after, at_ms)
  local meta, event = net.meta, event_of(before, after)
  if not before then meta.serial = meta.serial + 1 end
  after.serial = before and before.serial or meta.serial

  reservations.update(net, after, 1) -- first, so that a block that it stays on is never idle
  if before then
    reservations.update(net, before, -1)
    indexes.update(net, before, -1)
  end
  indexes.update(net, after, 1)

  if event == 'changed' or event == 'moved' then feed.set_aside(net, before, meta.events) end
  if event then feed.append(net, event, after.id, at_ms) end
  if slices.is_live(after) then
    meta.allocations = meta.allocations + 1
  else
    after.ended_event = event and meta.events or 0
    redis.call('RPUSH', net.key.history, after.id)
  end
  return slices.write(net, after)
end

-- Replace a slice's allocation with none. `state` is 'released' or 'expired'.
function allocation.finish(net, slice, state, at_ms)
  local ended = slices.with(slice, {state = state, ended_ms = at_ms})
  return allocation.replace(net, slice, ended, at_ms)
end

return allocation
