-- Mark the promises that no longer hold, and clear the ones that hold again.
-- Takes  `net`; for some groups, the lowest target that the chain can now be promised to meet;
--        and the most slices to change in one call.
-- Gives  mark()

local call = require('call')
local feed = require('feed')
local indexes = require('indexes')
local promises = require('promises')
local slices = require('slices')

local risk = {}

local function flip(net, slice)
  indexes.update(net, slice, -1)
  slice.at_risk = not slice.at_risk or nil
  indexes.update(net, slice, 1)
  if slice.at_risk and not slice.warned then feed.append(net, 'at_risk', slice.id, call.now_ms) end
  slice.warned = true
  slices.write(net, slice)
end

function risk.mark(net, lowest_targets_ms, most)
  for group, lowest_ms in pairs(lowest_targets_ms) do
    local ids = promises.wrongly_marked(net, group, lowest_ms, most)
    for _, id in ipairs(ids) do flip(net, slices.read(net, id)) end
    most = most - #ids
  end
end

return risk
