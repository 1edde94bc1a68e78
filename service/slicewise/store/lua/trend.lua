-- Keep a slice's recent latency and misses as a short series of points, for charts.
-- The point that is still open lies in the slice's record, so most samples cost no other write.
-- A point spans a twentieth of the slice's age, from five seconds up to five minutes.
-- Takes  `net`, and a `SliceRecord`.
-- Gives  add(), read(), forget()
-- Keys   trends

local call = require('call')

local trend = {}

local POINT, POINT_BYTES, POINTS_KEPT = '<dddff', 32, 96 -- as `TREND_POINT` in codec.py
local SHORTEST_MS, LONGEST_MS, SHARE_OF_AGE = 5000, 300000, 0.05

local function packed_point(slice)
  local point = slice.point
  local mean_ms = point.answers > 0 and point.sum_ms / point.answers or -1
  local misses = slice.misses or 0
  return struct.pack(POINT, point.until_ms, slice.samples, misses, mean_ms, point.most_ms)
end

-- Return all of a slice's points, packed, with the open one last.
function trend.read(net, slice)
  local closed = redis.call('HGET', net.key.trends, slice.id) or ''
  return slice.point and closed .. packed_point(slice) or closed
end

-- Add samples to a slice's trend. Call this before they are added to the slice's own counts, which
-- a point takes as it closes. account.lua describes `seen`.
function trend.add(net, slice, seen)
  local age_ms = call.now_ms - math.max(slice.created_ms, slice.starts_ms or 0)
  local span_ms = math.min(math.max(SHARE_OF_AGE * age_ms, SHORTEST_MS), LONGEST_MS)
  if slice.point and math.abs(call.now_ms - slice.point.from_ms) >= span_ms then
    local points = trend.read(net, slice):sub(-POINT_BYTES * POINTS_KEPT)
    redis.call('HSET', net.key.trends, slice.id, points)
    slice.point = nil
  end
  local point = slice.point or {from_ms = call.now_ms, answers = 0, sum_ms = 0, most_ms = 0}
  point.answers, point.sum_ms = point.answers + seen.answers, point.sum_ms + seen.sum_ms
  point.most_ms = math.max(point.most_ms, seen.edges_ms[#seen.edges_ms] or 0)
  slice.point, point.until_ms = point, call.now_ms
end

function trend.forget(net, id) redis.call('HDEL', net.key.trends, id) end

return trend
