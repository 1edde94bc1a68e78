-- Start, expire and finally forget slices as their times come.
-- Also close and open blocks for their maintenance windows.
-- Takes  `net`, and the most slices to deal with in one call.
-- Gives  read_or_expire(), run(), next_ms()
-- Keys   starts, expiries, history, ended, slices

local allocation = require('allocation')
local call = require('call')
local feed = require('feed')
local indexes = require('indexes')
local maintenance = require('maintenance')
local slices = require('slices')
local trend = require('trend')

local timers, now_ms = {}, call.now_ms

-- Return a slice's record. If the slice is active but its time has run out, expire it first, even
-- if other slices are ahead of it in the backlog. A call that may not write expires nothing.
function timers.read_or_expire(net, id)
  local slice = slices.read(net, id)
  local is_over = slice and slice.state == 'active' and (slice.expires_ms or math.huge) <= now_ms
  if not (is_over and call.args.may_write) then return slice end
  return cmsgpack.unpack(allocation.finish(net, slice, 'expired', slice.expires_ms))
end

local function first_ms(key)
  local _, score = unpack(redis.call('ZRANGE', key, 0, 0, 'WITHSCORES'))
  return tonumber(score) or math.huge
end

-- Expire up to `most` slices that are due by `until_ms`, and return how many there were.
local function expire(net, until_ms, most)
  local ids = redis.call('ZRANGE', net.key.expiries, 0, call.whole(until_ms), 'BYSCORE',
    'LIMIT', 0, most)
  for _, id in ipairs(ids) do
    local slice = slices.read(net, id)
    allocation.finish(net, slice, 'expired', slice.expires_ms)
  end
  return #ids
end

-- Start and expire slices in order of time, so that a slice has left its blocks before the slice
-- that is booked after it starts.
local function start_and_expire(net, most)
  while most > 0 do
    local start_ms = first_ms(net.key.starts)
    most = most - expire(net, math.min(start_ms, now_ms), most)
    if start_ms > now_ms or most == 0 then return end
    local booked = slices.read(net, redis.call('ZRANGE', net.key.starts, 0, 0)[1])
    allocation.replace(net, booked, slices.with(booked, {state = 'active'}), start_ms)
    most = most - 1
  end
end

-- Delete up to `most` of the ended slices that have been kept long enough, oldest first.
local function forget(net, most)
  local key, settings = net.key, call.args.settings
  local ended_count = redis.call('LLEN', key.history)
  for forgotten = 0, math.min(most, ended_count) - 1 do
    local is_crowded = ended_count - forgotten > settings.max_ended
    local kept_s = math.max(is_crowded and 0 or settings.slice_history_s, settings.report_window_s)
    local slice = slices.read(net, redis.call('LINDEX', key.history, 0))
    if slice and slice.ended_ms + 1000 * kept_s > now_ms then return end
    redis.call('LPOP', key.history)
    if slice then
      redis.call('HDEL', key.slices, slice.id)
      trend.forget(net, slice.id)
      indexes.update(net, slice, -1)
      feed.set_aside(net, slice, slice.ended_event)
    end
    net.changed = true
  end
end

function timers.run(net, most)
  if (net.meta.next_window_ms or math.huge) <= now_ms then
    maintenance.update(net, redis.call('HKEYS', net.key.blocks))
  end
  start_and_expire(net, most)
  forget(net, most)
end

-- Return when a slice next starts or expires, or a block closes or opens; or nil if none will.
function timers.next_ms(net)
  local next_ms = math.min(first_ms(net.key.starts), first_ms(net.key.expiries),
    net.meta.next_window_ms or math.huge)
  return next_ms < math.huge and next_ms or nil
end

return timers
