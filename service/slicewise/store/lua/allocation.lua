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
local reviews = require('reviews')
local slices = require('slices')

local allocation = {}

local function same_chain(a, b)
  return table.concat(a.blocks, '\t') == table.concat(b.blocks, '\t')
end

local LEGS_KEPT = 3
local FOR_LIFE = {'created_ms', 'not_applied', 'samples', 'misses', 'moves', 'earlier'}
local FOR_A_CHAIN = {'latest_ms', 'heard', 'has_loss', 'chain_clock', 'on_chain', 'recent'}

local function note_move(before, slice, reason)
  local earlier = before.earlier or {}
  local last = earlier[#earlier]
  slice.earlier = {unpack(earlier, math.max(#earlier - LEGS_KEPT + 2, 1))}
  slice.earlier[#slice.earlier + 1] = {
    blocks = before.blocks, latest_ms = before.latest_ms, heard = before.heard,
    has_loss = before.has_loss, reason = reason,
    from_ms = last and last.until_ms or before.created_ms, until_ms = call.now_ms,
  }
  slice.moves = (before.moves or 0) + 1
end

local function inherit(before, slice, reason)
  slice.revision = slices.revision(before) + 1
  for _, name in ipairs(FOR_LIFE) do slice[name] = before[name] end
  if before.state == 'active' then slice.starts_ms = before.starts_ms end
  if not same_chain(before, slice) then return note_move(before, slice, reason) end
  for _, name in ipairs(FOR_A_CHAIN) do slice[name] = before[name] end
  if slice.latency_ms ~= before.latency_ms then slice.recent = nil end
  local is_same_promise = slice.latency_ms == before.latency_ms
    and slice.promised == before.promised and slice.load_bps == before.load_bps
  if is_same_promise then slice.at_risk = before.at_risk end
end

-- Complete a worker's record, in place, with its period and with what it inherits.
function allocation.drafted(before, slice, reason)
  slice.created_ms = call.now_ms
  if before then inherit(before, slice, reason) end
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

local function tell_of_change(net, event, before, after, packed)
  feed.set_aside(net, before, net.meta.events)
  feed.append(net, event, after.id, call.now_ms, packed)
  if event == 'moved' then net.meta.moves = net.meta.moves + 1 end
  if after.promised and after.at_risk ~= before.at_risk then
    feed.append(net, after.at_risk and 'at_risk' or 'recovered', after.id, call.now_ms, packed)
  end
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

  if slices.is_live(after) then
    meta.allocations = meta.allocations + 1
  else
    after.ended_event = event and meta.events + 1 or 0
    redis.call('RPUSH', net.key.history, after.id)
  end
  if after.movable or (before and before.movable) then reviews.later(net, after) end
  local packed = slices.write(net, after)
  if event == 'changed' or event == 'moved' then
    tell_of_change(net, event, before, after, packed)
  elseif event then
    feed.append(net, event, after.id, at_ms)
  end
  return packed
end

-- Replace a slice's allocation with none. `state` is 'released' or 'expired'.
function allocation.finish(net, slice, state, at_ms)
  local ended = slices.with(slice, {state = state, ended_ms = at_ms})
  return allocation.replace(net, slice, ended, at_ms)
end

return allocation
