-- When a worker should next consider moving a slice. The clock is the network's count of reports,
-- so a replay at any speed gives the same moves.
-- Takes  `net`, and a `SliceRecord`.
-- Gives  soon(), later(), hasten(), due(), is_due()
-- Keys   reviews

local call = require('call')
local slices = require('slices')

local reviews, whole = {}, call.whole

-- A slice waits so many reports, and more for each that is waiting already. So however many have
-- nowhere to go, a report costs only a share of one review.
local WAITS = {at_risk = {first = 32, each = 4}, displaced = {first = 256, each = 64}}

local function may_move(slice)
  return slice.movable and slice.promised and slices.is_live(slice)
end

function reviews.soon(net, slice)
  if may_move(slice) then redis.call('ZADD', net.key.reviews, whole(net.meta.reports), slice.id) end
end

-- Only one that is at risk, or on a dearer chain than its first, has anything to wait for.
function reviews.later(net, slice)
  local is_displaced = slice.home_cost and slice.cost > slice.home_cost
  local wait = slice.at_risk and WAITS.at_risk or is_displaced and WAITS.displaced
  if not (wait and may_move(slice)) then return redis.call('ZREM', net.key.reviews, slice.id) end
  local now = net.meta.reports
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

function reviews.is_due(net, id, reports)
  return (tonumber(redis.call('ZSCORE', net.key.reviews, id)) or math.huge) <= reports
end

-- Their packed records.
function reviews.due(net, most)
  local found = {}
  for _, id in ipairs(redis.call('ZRANGE', net.key.reviews, 0, whole(net.meta.reports), 'BYSCORE',
      'LIMIT', 0, most)) do
    found[#found + 1] = slices.packed(net, id)
  end
  return found
end

return reviews
