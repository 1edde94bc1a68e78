-- What a slice has been given. It keeps each domain's latest report, and once all have reported
-- anew, that is one measurement.
-- Takes  `net`, a `SliceRecord`, the number of one of its hops, and that hop's latency.
-- Gives  note()

local activity = require('activity')
local slices = require('slices')

local delivery = {}

local function tally_measurement(net, slice)
  local total_ms = 0
  for _, block in ipairs(slice.blocks) do
    total_ms = total_ms + (tonumber(slice.latest_ms[slices.domain_of(block)]) or math.huge)
  end
  local met = total_ms <= slice.latency_ms and 1 or 0
  activity.tally(net, 'measured')
  activity.tally(net, 'within_target', met)
  if slice.reliability then
    activity.tally(net, 'promised')
    activity.tally(net, 'kept', met)
  end
  if total_ms < math.huge then
    activity.tally(net, 'answered')
    activity.tally(net, 'target_sum_ms', slice.latency_ms)
    activity.tally(net, 'delivered_sum_ms', total_ms)
  end
end

function delivery.note(net, slice, hop, latency_ms)
  local latest_ms, heard, is_whole = slice.latest_ms or {}, slice.heard or {}, true
  for i = 1, #slice.blocks do
    heard[i] = heard[i] or i == hop
    is_whole = is_whole and heard[i]
  end
  latest_ms[slices.domain_of(slice.blocks[hop])] = latency_ms < math.huge and latency_ms or 'lost'
  slice.latest_ms, slice.heard = latest_ms, not is_whole and heard or nil
  if is_whole then tally_measurement(net, slice) end
  slices.write(net, slice)
end

return delivery
