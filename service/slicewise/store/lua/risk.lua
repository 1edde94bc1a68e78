-- Mark the promises that no longer hold, and clear the ones that hold again.
-- Takes  `net`; `Marks` for some groups; and the most slices to change in one call.
--        Or `BookingMark`s.
-- Gives  mark(), mark_bookings(), revise()

local call = require('call')
local downtime = require('downtime')
local feed = require('feed')
local indexes = require('indexes')
local promises = require('promises')
local reviews = require('reviews')
local slices = require('slices')

local risk = {}

-- Replace a record with one that differs only in its risk, and schedule its review. Append an
-- event if the slice has become at risk or has recovered.
function risk.revise(net, before, slice, assessment)
  indexes.update(net, before, -1)
  indexes.update(net, slice, 1)
  downtime.record(net, slice)
  slices.write(net, slice)
  local is_at_risk = slices.is_at_risk(slice)
  if is_at_risk ~= slices.is_at_risk(before) then
    local packed = cmsgpack.pack(slices.with(slice, {assessment = assessment}))
    feed.append(net, is_at_risk and 'at_risk' or 'recovered', slice, call.now_ms, packed)
  end
  if is_at_risk then reviews.soon(net, slice) else reviews.later(net, slice) end
end

local function flip(net, slice, assessment)
  local flipped = slices.with(slice, {})
  flipped.at_risk = not slice.at_risk or nil
  risk.revise(net, slice, flipped, assessment)
end

-- Mark active promises as at risk, or clear that mark, as each group's `Marks` require. Change at
-- most `most` slices in all.
function risk.mark(net, marks_by_group, most)
  for group, marks in pairs(marks_by_group) do
    promises.touch(net, group)
    local ids = promises.wrongly_marked(net, group, marks, most)
    for _, id in ipairs(ids) do flip(net, slices.read(net, id), marks.assessment) end
    most = most - #ids
  end
end

function risk.mark_bookings(net, marks)
  for _, mark in ipairs(marks) do
    local slice = slices.read(net, mark.id)
    local is_as_seen = slice and slice.state == 'booked' and slices.revision(slice) == mark.revision
    if is_as_seen and (slice.at_risk or false) ~= mark.at_risk then
      flip(net, slice, mark.assessment)
    end
  end
end

return risk
