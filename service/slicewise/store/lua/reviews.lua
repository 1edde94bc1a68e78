-- When a worker should next consider moving a slice. The clock is the network's count of reports,
-- so a replay at any speed gives the same moves.
-- Takes  `net`, and a `SliceRecord`.
-- Gives  soon(), if_unsettled(), later(), hasten(), offer_room(), due(), is_due()
-- Keys   reviews

local call = require('call')
local downtime = require('downtime')
local slices = require('slices')

local reviews, whole = {}, call.whole

-- A slice waits so many reports, and more for each that is waiting already. So however many have
-- nowhere to go, a report costs only a share of one review.
local WAITS = {at_risk = {first = 32, each = 4}, displaced = {first = 256, each = 64}}

local function may_move(slice) return slice.movable and slices.is_live(slice) end

local function is_displaced(slice)
  return slice.home or slice.promised and slice.home_cost and slice.cost > slice.home_cost
end

-- A slice whose home is down waits for no report: a sweep wakes it when that block comes up.
local function wait_of(net, slice)
  if not may_move(slice) then return nil end
  if slice.at_risk or downtime.is_down(net, slice) then return WAITS.at_risk end
  local is_locked_out = slice.home and slice.state == 'active' and downtime.is_down(net, slice.home)
  return is_displaced(slice) and not is_locked_out and WAITS.displaced or nil
end

function reviews.soon(net, slice)
  if may_move(slice) then redis.call('ZADD', net.key.reviews, whole(net.meta.reports), slice.id) end
end

-- Review a slice soon if it is at risk, on a block that is down, or away from its first chain.
function reviews.if_unsettled(net, slice)
  if wait_of(net, slice) then reviews.soon(net, slice) end
end

function reviews.later(net, slice)
  local wait, now = wait_of(net, slice), net.meta.reports
  if not wait then return redis.call('ZREM', net.key.reviews, slice.id) end
  local waiting = redis.call('ZCOUNT', net.key.reviews, '(' .. whole(now), '+inf')
  redis.call('ZADD', net.key.reviews, whole(now + wait.first + wait.each * waiting), slice.id)
end

-- A way out has opened for one, so the next few need not wait. Each that moves calls for more.
function reviews.hasten(net, count)
  local now = whole(net.meta.reports)
  for _, id in ipairs(redis.call('ZRANGE', net.key.reviews, '(' .. now, '+inf', 'BYSCORE',
      'LIMIT', 0, count)) do
    redis.call('ZADD', net.key.reviews, now, id)
  end
end

-- Room has been freed during an outage, and a stranded slice may fit. Many get a look, but only
-- once a second, so that a busy network does not spend its time on slices that never fit.
function reviews.offer_room(net)
  local is_rested = math.abs(call.now_ms - (net.meta.offered_ms or 0)) >= 1000
  if is_rested then net.meta.offered_ms = call.now_ms end
  reviews.hasten(net, is_rested and 128 or 2)
end

function reviews.is_due(net, id, reports)
  return (tonumber(redis.call('ZSCORE', net.key.reviews, id)) or math.huge) <= reports
end

-- The packed records of the first slices that are due.
function reviews.due(net, most)
  local found = {}
  for _, id in ipairs(redis.call('ZRANGE', net.key.reviews, 0, whole(net.meta.reports), 'BYSCORE',
      'LIMIT', 0, most)) do
    found[#found + 1] = slices.packed(net, id)
  end
  return found
end

return reviews
