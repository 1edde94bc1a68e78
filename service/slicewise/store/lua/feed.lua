-- The event feed. A slice's first and last events hold only its id, which saves a third of its
-- memory. So a record that is replaced or forgotten is set aside until its events are trimmed.
-- A tenant's events also have numbers of their own, so its cursors reveal nothing of other tenants.
-- Takes  `net`.
-- Gives  append(), append_for_block(), set_aside(), trim(), read(), slices_since(), slice_at()
-- Keys   events, superseded, superseded_order, tenant_events

local call = require('call')
local slices = require('slices')
local tenants = require('tenants')

local feed, whole = {}, call.whole

local DROPPED_AT_ONCE, TRIMMED_AT_ONCE_WITH_TENANTS = 1024, 4096
-- A worker's calendar follows the feed, so at least this many events are kept while there are
-- bookings or preemptible slices. A calendar that is further behind is rebuilt, a page at a time.
local EVENTS_FOR_A_CALENDAR = 20000
-- A set-aside record sorts by its id, then by the last event that it serves. No id holds a \0,
-- and big-endian doubles sort by their bytes.
local LABEL = '>sd'

-- Give the network's newest event the next number in a tenant's own sequence of events.
local function note_for_tenant(net, name)
  local tenant = tenants.read(net, name)
  tenant.events, tenant.event_stamp = tenant.events + 1, call.args.stamp
  tenants.write(net, name, tenant)
  redis.call('HSET', net.key.tenant_events, struct.pack(LABEL, name, tenant.events),
    whole(net.meta.events))
end

-- Append an event about a slice. An event in the middle of the slice's life holds `packed`, its
-- record at that time.
function feed.append(net, event_type, slice, at_ms, packed)
  local meta, more = net.meta, packed and {'record', packed} or {}
  meta.events, meta.event_stamp = meta.events + 1, call.args.stamp
  if slice.tenant then
    note_for_tenant(net, slice.tenant)
    more = {'tenant', slice.tenant, unpack(more)}
  end
  redis.call('XADD', net.key.events, whole(meta.events), 'type', event_type, 'at_ms', whole(at_ms),
    'slice', slice.id, 'stamp', meta.event_stamp, unpack(more))
end

function feed.append_for_block(net, event_type, name, reason)
  local meta = net.meta
  meta.events, meta.event_stamp = meta.events + 1, call.args.stamp
  redis.call('XADD', net.key.events, whole(meta.events), 'type', event_type,
    'at_ms', whole(call.now_ms), 'block', name, 'reason', reason, 'stamp', meta.event_stamp)
end

local function entries(net, first, count)
  local events = {}
  for i, entry in ipairs(redis.call('XRANGE', net.key.events, whole(first), '+', 'COUNT', count)) do
    local entry_id, flat = unpack(entry)
    -- Format 1 had no stamps, and its cursors began with the network's uid.
    local event = {number = tonumber(entry_id:match('^%d+')), stamp = net.meta.uid}
    for j = 1, #flat, 2 do event[flat[j]] = flat[j + 1] end
    event.at_ms = tonumber(event.at_ms)
    events[i] = event
  end
  return events
end

local function tenant_entries(net, name, first, count)
  local events = {}
  for own_number = first, first + count - 1 do
    local number = redis.call('HGET', net.key.tenant_events, struct.pack(LABEL, name, own_number))
    if not number then break end
    events[#events + 1] = entries(net, tonumber(number), 1)[1]
    events[#events].own_number = own_number
  end
  return events
end

-- Return the events after a cursor; without one, the oldest events, or the newest if `latest` is
-- set. With `tenant`, return only that tenant's. Return nil if the feed does not hold the cursor.
function feed.read(net, cursor, count, tenant, latest)
  local history = tenant and tenants.read(net, tenant) or net.meta
  local function from(first, most)
    return tenant and tenant_entries(net, tenant, first, most) or entries(net, first, most)
  end
  if not cursor then
    return from(math.max(history.trimmed, latest and history.events - count or 0) + 1, count)
  end
  local last = cursor.number > history.trimmed and from(cursor.number, 1)[1]
    or cursor.number == history.trimmed and {stamp = history.trimmed_stamp}
  return last and last.stamp == cursor.stamp and from(cursor.number + 1, count) or nil
end

-- Return the current packed records of the slices that have had an event since event `number`. A
-- slice that has been forgotten gets a record with only its id and the state 'released'. Return nil
-- if that event is too far back.
function feed.slices_since(net, number)
  local most = EVENTS_FOR_A_CALENDAR
  if number < net.meta.trimmed or net.meta.events - number > most then return nil end
  local found, seen = {}, {}
  for _, event in ipairs(entries(net, number + 1, most)) do
    local id = event.slice
    if id and not seen[id] then
      found[#found + 1] = slices.packed(net, id) or cmsgpack.pack({id = id, state = 'released'})
      seen[id] = true
    end
  end
  return found
end

-- Keep a record that is being replaced or forgotten, until `last_event` has left the feed.
function feed.set_aside(net, slice, last_event)
  if last_event <= net.meta.trimmed then return end
  local label = struct.pack(LABEL, slice.id, last_event)
  redis.call('ZADD', net.key.superseded, 0, label .. cmsgpack.pack(slice))
  redis.call('RPUSH', net.key.superseded_order, label)
end

-- Return a slice's packed record as it was at event `number`.
function feed.slice_at(net, id, number)
  local label = struct.pack(LABEL, id, number)
  local found = redis.call('ZRANGE', net.key.superseded, '[' .. label, '(' .. id .. '\1', 'BYLEX',
    'LIMIT', 0, 1)[1]
  return found and found:sub(#label + 1) or slices.packed(net, id)
end

local function trim_for_tenants(net, events)
  for _, event in ipairs(events) do
    if event.tenant then
      local tenant = tenants.read(net, event.tenant)
      tenant.trimmed, tenant.trimmed_stamp = tenant.trimmed + 1, event.stamp
      tenants.write(net, event.tenant, tenant)
      redis.call('HDEL', net.key.tenant_events, struct.pack(LABEL, event.tenant, tenant.trimmed))
    end
  end
end

function feed.trim(net)
  local key, meta = net.key, net.meta
  local kept = call.args.settings.event_history
  local has_calendars = meta.booked + (meta.preemptible or 0) > 0
  if has_calendars then kept = math.max(kept, EVENTS_FOR_A_CALENDAR) end
  local last = meta.events - kept
  if last <= meta.trimmed then return end
  if redis.call('EXISTS', key.tenant_events) == 1 then
    last = math.min(last, meta.trimmed + TRIMMED_AT_ONCE_WITH_TENANTS)
    trim_for_tenants(net, entries(net, meta.trimmed + 1, whole(last - meta.trimmed)))
  end
  local newest = entries(net, last, 1)[1]
  meta.trimmed, meta.trimmed_stamp = last, newest and newest.stamp or meta.uid
  redis.call('XTRIM', key.events, 'MINID', whole(last + 1))
  for _ = 1, DROPPED_AT_ONCE do
    local label = redis.call('LINDEX', key.superseded_order, 0)
    if not label then return end
    local id, last_event = struct.unpack(LABEL, label)
    if last_event > last then return end
    redis.call('LPOP', key.superseded_order)
    redis.call('ZREMRANGEBYLEX', key.superseded, '[' .. label,
      '(' .. struct.pack(LABEL, id, last_event + 1))
  end
end

return feed
