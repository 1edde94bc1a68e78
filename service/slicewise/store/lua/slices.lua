-- A slice's life. Its record, its reservations and its event always change together.

local function read_slice(id)
  local packed = redis.call('HGET', key.slices, id)
  return packed and cmsgpack.unpack(packed)
end

local function write_slice(slice, event_type, at_ms)
  redis.call('HSET', key.slices, slice.id, cmsgpack.pack(slice))
  changed = true
  if not event_type then return end
  meta.events = meta.events + 1
  redis.call('XADD', key.events, 'MAXLEN', whole(args.settings.event_history), whole(meta.events),
    'type', event_type, 'at_ms', whole(at_ms), 'slice', slice.id)
end

local function reserve(slice, sign)
  meta.active = meta.active + sign
  index_promise(slice, sign)
  for _, name in ipairs(slice.blocks) do
    local block = usage[name]
    if block.slices == 0 then block.busy_since_ms = now_ms end
    block.reserved_bps = block.reserved_bps + sign * slice.load_bps
    block.slices = block.slices + sign
    changed_usage[name] = true
  end
end

local function fits(slice)
  for _, name in ipairs(slice.blocks) do
    local block = usage[name]
    if slice.load_bps > block.capacity_bps - block.reserved_bps then return false end
  end
  return true
end

local function start_slice(slice)
  meta.serial = meta.serial + 1
  slice.state, slice.serial = 'active', meta.serial
  write_slice(slice, 'placed', slice.created_ms)
  redis.call('ZADD', key.active, whole(slice.serial), slice.id)
  if slice.expires_ms then redis.call('ZADD', key.expiries, whole(slice.expires_ms), slice.id) end
  reserve(slice, 1)
end

local function file_as_ended(slice)
  redis.call('ZADD', key.ended, whole(slice.serial), slice.id)
  redis.call('RPUSH', key.history, slice.id)
end

local function end_slice(slice, state, at_ms)
  -- A removal comes first: a full store then lets the script run, so releases still work.
  redis.call('ZREM', key.active, slice.id)
  if slice.expires_ms then redis.call('ZREM', key.expiries, slice.id) end
  reserve(slice, -1)
  slice.state, slice.ended_ms, slice.ended_event = state, at_ms, meta.events + 1
  write_slice(slice, state, at_ms)
  file_as_ended(slice)
end

local function expire_slices(most)
  for _, id in ipairs(redis.call('ZRANGE', key.expiries, 0, whole(now_ms), 'BYSCORE',
      'LIMIT', 0, most)) do
    local slice = read_slice(id)
    end_slice(slice, 'expired', slice.expires_ms)
  end
end

-- An event holds only its slice's id, so a slice is kept for as long as the feed tells of it.
local function forget_slices(most)
  local last_trimmed = math.max(meta.events - args.settings.event_history, 0)
  local is_crowded = redis.call('LLEN', key.history) > args.settings.max_ended
  local history_s = is_crowded and 0 or args.settings.slice_history_s
  local kept_ms = 1000 * math.max(history_s, args.settings.report_window_s)
  for _ = 1, most do
    local id = redis.call('LINDEX', key.history, 0)
    local slice = id and read_slice(id)
    if not slice or slice.ended_ms + kept_ms > now_ms or slice.ended_event > last_trimmed then
      return
    end
    redis.call('LPOP', key.history)
    redis.call('HDEL', key.slices, id)
    redis.call('ZREM', key.ended, id)
    -- Only matters if the feed was made shorter since its last event.
    redis.call('XTRIM', key.events, 'MINID', whole(slice.ended_event + 1))
  end
end
