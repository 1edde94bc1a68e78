-- Schedule reviews, at which a worker considers moving a slice. The clock is the network's count
-- of reports, so a replay at any speed gives the same moves. A slice that waits is scored by the
-- count at which it is due. soon() gives a score below zero, which sorts first by priority and
-- then by that count, so the most important slices come first.
-- Takes  `net`, and a `SliceRecord`.
-- Gives  soon(), if_unsettled(), later(), forget_stranded(), hasten(), offer_room(), due(),
--        is_due()
-- Keys   reviews, stranded

local call = require('call')
local downtime = require('downtime')
local layout = require('layout')
local slices = require('slices')

local reviews, whole = {}, call.whole

-- A slice waits `first` reports, and `each` more for every slice that is waiting already. So
-- however many slices have nowhere to go, a report costs only a fraction of one review.
local WAITS = {
  at_risk = {first = 32, each = 4}, backed_up = {first = 128, each = 24},
  away = {first = 256, each = 64},
}

local REPORTS_PER_PRIORITY = 2 ^ 47
local MOST_HOLD_MS = 10000

local function may_move(slice) return slice.movable and slices.is_live(slice) end

local function priority_of(slice) return slice.priority or layout.DEFAULT_PRIORITY end

-- Return whether a slice has a better route to get back to. Either it was forced off a route, which
-- is kept as its `home`, or it has a promise and its route costs more than its `home_cost`.
local function has_a_better_route(slice)
  return slice.home or slice.promised and slice.home_cost and slice.cost > slice.home_cost
end

-- Return the entry of WAITS for a slice, or nil if it needs no review. A slice whose home is out of
-- service gets nil too, since a sweep calls its review when the home is back.
local function wait_of(net, slice)
  if not may_move(slice) then return nil end
  local lacks_backup = slice.protection == 'always' and not slice.backup
  local is_in_trouble = slices.is_at_risk(slice) or lacks_backup or downtime.is_out(net, slice)
  if is_in_trouble then return WAITS.at_risk end
  if slice.protection == 'always' and #slices.blocks_of(slice) < 2 * #slice.blocks then
    return WAITS.away -- its chains share a block, and another may open
  end
  if slice.protection == 'on_demand' and slice.backup then return WAITS.backed_up end
  local is_locked_out = slice.home and slice.state == 'active' and downtime.is_out(net, slice.home)
  return has_a_better_route(slice) and not is_locked_out and WAITS.away or nil
end

-- Make a slice due for review now, if it may move.
function reviews.soon(net, slice)
  if not may_move(slice) then return end
  local rank = (priority_of(slice) - layout.LOWEST_PRIORITY - 1) * REPORTS_PER_PRIORITY
  redis.call('ZADD', net.key.reviews, whole(rank + net.meta.reports), slice.id)
end

-- Review a slice soon if it has any of the reasons to move that wait_of() lists.
function reviews.if_unsettled(net, slice)
  if wait_of(net, slice) then reviews.soon(net, slice) end
end

-- Schedule a slice's next review after its wait, or cancel the review if the slice needs none. A
-- movable slice that is on a block out of service is also listed in `stranded`, by priority. If one
-- of its two chains still works, it is listed after all the slices that have no working chain.
function reviews.later(net, slice)
  local wait, now = wait_of(net, slice), net.meta.reports
  if wait and downtime.is_out(net, slice) then
    local still_works = slice.backup
      and not (downtime.is_out(net, {blocks = slice.blocks})
        and downtime.is_out(net, {blocks = slice.backup}))
    local rank = priority_of(slice) + (still_works and layout.LOWEST_PRIORITY or 0)
    redis.call('ZADD', net.key.stranded, rank, slice.id)
  elseif downtime.any_out(net) then
    redis.call('ZREM', net.key.stranded, slice.id)
  end
  if not wait then return redis.call('ZREM', net.key.reviews, slice.id) end
  local waiting = redis.call('ZCOUNT', net.key.reviews, '(' .. whole(now), '+inf')
  redis.call('ZADD', net.key.reviews, whole(now + wait.first + wait.each * waiting), slice.id)
end

function reviews.forget_stranded(net) redis.call('UNLINK', net.key.stranded) end

-- Make the next `count` waiting slices due now, and as many of the most important stranded slices.
-- When one slice finds a way out, others may too, and each slice that moves calls this again.
function reviews.hasten(net, count)
  local ids = redis.call('ZRANGE', net.key.stranded, 0, count - 1)
  if #ids > 0 then redis.call('ZREMRANGEBYRANK', net.key.stranded, 0, count - 1) end
  for _, id in ipairs(ids) do reviews.soon(net, slices.read(net, id) or {}) end
  ids = redis.call('ZRANGE', net.key.reviews, '(' .. whole(net.meta.reports), '+inf', 'BYSCORE',
    'LIMIT', 0, count)
  for _, id in ipairs(ids) do reviews.soon(net, slices.read(net, id) or {}) end
end

-- Bring forward the reviews of stranded and waiting slices, because room has been freed during an
-- outage. At most one call a second brings a large batch forward, and other calls only a few, so
-- that a busy network does not spend its time on slices that never fit.
function reviews.offer_room(net)
  local is_rested = math.abs(call.now_ms - (net.meta.offered_ms or 0)) >= 1000
  if is_rested then net.meta.offered_ms = call.now_ms end
  reviews.hasten(net, is_rested and 128 or 2)
end

-- Return whether a slice's review was already due when the network had this many reports.
function reviews.is_due(net, id, reports)
  local score = tonumber(redis.call('ZSCORE', net.key.reviews, id))
  return score and score % REPORTS_PER_PRIORITY <= reports
end

-- Return the packed records of up to `most` slices that are due for review. In an outage, return
-- none until the sweep has found every slice that must move. Otherwise a less important slice could
-- take the room that a more important one needs. That hold lasts at most MOST_HOLD_MS, so that a
-- flapping block cannot delay reviews for ever.
function reviews.due(net, most)
  local found, held_ms = {}, net.meta.sweep and net.meta.sweep.holding_since_ms
  if held_ms and math.abs(call.now_ms - held_ms) < MOST_HOLD_MS then return found end
  for _, id in ipairs(redis.call('ZRANGE', net.key.reviews, '-inf', whole(net.meta.reports),
      'BYSCORE', 'LIMIT', 0, most)) do
    found[#found + 1] = slices.packed(net, id)
  end
  return found
end

return reviews
