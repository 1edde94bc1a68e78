-- Replace a slice's record with another. Placing, resizing, moving, starting, releasing and
-- expiring all go through replace(), so a slice's record, reservations, indexes and event always
-- change together.
-- Takes  `net`, the record as stored (nil for a new slice), and the one to take its place.
-- Gives  fill_in(), replace(), finish()
-- Keys   history, and those of the modules that it requires

local call = require('call')
local downtime = require('downtime')
local feed = require('feed')
local indexes = require('indexes')
local reservations = require('reservations')
local reviews = require('reviews')
local sla = require('sla')
local slices = require('slices')
local tenants = require('tenants')

local allocation = {}

local function same_route(a, b) return slices.route_name(a) == slices.route_name(b) end

local LEGS_KEPT = 3
-- The fields that a new revision always inherits.
local FOR_LIFE = {
  'created_ms', 'not_applied', 'booked_as', 'tenant', 'own_id', 'tenant_serial',
  'samples', 'misses', 'moves', 'earlier', 'outage_ms', 'counted_ms', 'setup', 'point',
}
-- The fields that a new revision inherits only if it stays on the same route.
local FOR_A_CHAIN = {
  'latest_ms', 'heard', 'has_loss', 'losses', 'batched', 'second', 'ahead',
  'chain_clock', 'trouble_clock', 'on_chain', 'recent',
}

-- Add the route that a slice is leaving to its earlier legs, and count the move. Only the last few
-- legs are kept.
local function note_move(before, slice, step)
  local earlier = before.earlier or {}
  local last = earlier[#earlier]
  slice.earlier = {unpack(earlier, math.max(#earlier - LEGS_KEPT + 2, 1))}
  slice.earlier[#slice.earlier + 1] = {
    blocks = before.blocks, backup = before.backup, latest_ms = before.latest_ms,
    heard = before.heard, has_loss = before.has_loss, losses = before.losses,
    second = before.second, ahead = before.ahead,
    reason = step.reason, cause = step.cause, displaced_by = step.displaced_by,
    from_ms = last and last.until_ms or before.created_ms, until_ms = call.now_ms,
  }
  slice.moves = (before.moves or 0) + 1
end

-- Give a slice's new record the next revision number, and the fields that carry over from `before`.
-- If the route has changed, record the move.
local function inherit(before, slice, step)
  slice.revision = slices.revision(before) + 1
  for _, name in ipairs(FOR_LIFE) do slice[name] = before[name] end
  if before.state == 'active' then slice.starts_ms = before.starts_ms end
  if not same_route(before, slice) then return note_move(before, slice, step) end
  for _, name in ipairs(FOR_A_CHAIN) do slice[name] = before[name] end
  if slice.latency_ms ~= before.latency_ms then slice.recent, slice.ahead = nil, nil end
  local is_same_promise = slice.latency_ms == before.latency_ms
    and slice.promised == before.promised and slice.load_bps == before.load_bps
    and slice.starts_ms == before.starts_ms
  if is_same_promise then slice.at_risk = before.at_risk end
end

-- Return a copy of a record, with its outages counted. replace() needs the record as it is stored.
local function with_outages(net, slice, until_ms)
  local copy = slices.with(slice, {})
  downtime.count(net, copy, until_ms)
  return copy
end

-- Fill in the slice record that a `Step` proposes: its state, its times, and the fields that it
-- inherits from `before`. The record is changed in place and returned, but is not stored.
function allocation.fill_in(net, before, step)
  local slice = step.slice
  slice.created_ms = math.min(slice.created_ms or call.now_ms, call.now_ms)
  if before then inherit(with_outages(net, before, call.now_ms), slice, step) end
  local start_ms = slice.starts_ms or slice.created_ms
  local has_started = before and before.state == 'active'
  slice.state = start_ms > call.now_ms and not has_started and 'booked' or 'active'
  -- This must match `end_of` in engine/state/timeline.py.
  slice.expires_ms = slice.ttl_s and start_ms + math.ceil(slice.ttl_s * 1000 * (1 - 1e-15))
  return slice
end

-- Return the type of the event for a change, such as 'placed' or 'moved'. Return nil for a slice
-- that is restored from a snapshot and has already ended.
local function event_of(before, after)
  if not slices.is_live(after) then return before and after.state end
  if not (before and before.state == after.state) then
    return after.state == 'active' and 'placed' or 'booked'
  end
  return same_route(before, after) and 'changed' or 'moved'
end

-- Append a change's event to the feed, and a second event if the slice's risk has changed.
local function tell(net, event, before, after, at_ms, packed)
  local is_revised = before and slices.revision(before) ~= slices.revision(after)
  if is_revised then feed.set_aside(net, before, net.meta.events) end
  if event == 'moved' then net.meta.moves = net.meta.moves + 1 end
  local is_mid_life = event == 'changed' or event == 'moved'
  feed.append(net, event, after, at_ms, is_mid_life and packed)
  -- A booking that starts at risk gets `at_risk` again, for readers who do not follow bookings.
  local is_at_risk = slices.is_at_risk(after)
  local is_news = is_mid_life and is_at_risk ~= slices.is_at_risk(before)
    or before and event == 'placed' and is_at_risk
  if is_news and (after.promised or after.setup) then
    feed.append(net, is_at_risk and 'at_risk' or 'recovered', after, at_ms, packed)
  end
end

-- Call for the reviews that a change needs while some block is out of service.
local function during_an_outage(net, event, before, after)
  local left_working_blocks = event == 'moved' and not downtime.is_out(net, before)
  local frees_room = left_working_blocks or after.load_bps < before.load_bps or after.ended_ms
  if frees_room then reviews.offer_room(net) end
  if event ~= 'moved' then reviews.if_unsettled(net, after) end
end

-- Open and close a slice's SLA rows as its record is replaced.
-- A slice has an SLA row from its start, and a new one whenever its target or reliability changes.
local function keep_sla_rows(net, before, after, at_ms)
  if not (before and before.state == 'active') then
    if after.state ~= 'booked' and not after.unstarted then sla.ensure_row(net, after) end
    return
  end
  after.sla_row = sla.ensure_row(net, before)
  sla.add_outage(net, before, downtime.periods(net, before, at_ms))
  local has_new_terms = after.latency_ms ~= before.latency_ms
    or after.reliability ~= before.reliability
  if has_new_terms or after.ended_ms then sla.close(net, after.sla_row, at_ms) end
  if has_new_terms then sla.open(net, after, at_ms) end
end

-- Store `after` in place of `before`, which is nil for a new slice. Return the new record, packed.
function allocation.replace(net, before, after, at_ms)
  local meta, event = net.meta, event_of(before, after)
  if not before then meta.serial = meta.serial + 1 end
  after.serial = before and before.serial or meta.serial
  if after.tenant and not before then
    after.tenant_serial = tenants.next_serial(net, after.tenant)
  end

  reservations.update(net, after, 1) -- first, so that a block that keeps the slice never looks idle
  if before then
    reservations.update(net, before, -1)
    indexes.update(net, before, -1)
  end
  indexes.update(net, after, 1)
  keep_sla_rows(net, before, after, at_ms)

  if before and event == 'placed' then after.started_event = meta.events + 1 end
  if not slices.is_live(after) then
    after.ended_event = event and meta.events + 1 or 0
    redis.call('RPUSH', net.key.history, after.id)
  end
  if after.movable or (before and before.movable) then reviews.later(net, after) end
  if before and downtime.any_out(net) then during_an_outage(net, event, before, after) end
  local packed = slices.write(net, after)
  if event then tell(net, event, before, after, at_ms, packed) end
  return packed
end

-- End a slice, and return its new record, packed. `state` is 'released' or 'expired'.
function allocation.finish(net, slice, state, at_ms, preempted_by)
  local ended = with_outages(net, slice, at_ms)
  ended.state, ended.ended_ms, ended.preempted_by = state, at_ms, preempted_by
  ended.unstarted = slice.state == 'booked' or nil
  return allocation.replace(net, slice, ended, at_ms)
end

return allocation
