-- Work out when a report was measured, and on which leg of its slice. account.lua defines a leg.
-- Takes  a `SliceRecord` and a `ReportRecord`.
-- Gives  looks_old(), time_ms(), find()

local call = require('call')
local layout = require('layout')
local slices = require('slices')

local attribution = {}

local OLD_MS = layout.HISTORY_AFTER_MS

function attribution.looks_old(report)
  return report.measured_s and 1000 * report.measured_s < call.now_ms - OLD_MS
end

-- Return when a report was measured: never in the future, and never before its slice started.
-- A time long before the start comes from a wrong clock, so the present is used in its place.
function attribution.time_ms(slice, report)
  local time_ms = math.min(1000 * (report.measured_s or math.huge), call.now_ms)
  local start_ms = slice and math.max(slice.starts_ms or 0, slice.created_ms)
  if not slice or time_ms >= start_ms then return time_ms end
  return time_ms >= start_ms - OLD_MS and start_ms or call.now_ms
end

-- Return the block of a leg that a report is about: nil if none fits, and false if two do.
local function block_of(leg, report)
  local found
  for _, name in ipairs(slices.blocks_of(leg)) do
    local is_named = not report.block or name == report.domain .. '/' .. report.block
    if is_named and slices.domain_of(name) == report.domain then found = found == nil and name end
  end
  return found
end

-- Return the leg that a slice was on at a time, or nil if that leg is no longer kept. If the last
-- move lies in the future, the store's clock has been set back, so return the current leg.
local function leg_at(slice, time_ms)
  local earlier = slice.earlier or {}
  if #earlier == 0 or earlier[#earlier].until_ms > call.now_ms then return slice end
  for _, leg in ipairs(earlier) do
    if time_ms < leg.until_ms then return time_ms >= leg.from_ms and leg or nil end
  end
  return slice
end

-- Return the leg that a report is about, and its block unless the report is end to end. If there is
-- no such leg, return nil and the reason. The report's time chooses the leg. But if the report
-- names a block that this leg lacks, the newest leg that has the block is chosen instead.
function attribution.find(slice, report, time_ms)
  local leg = slice
  if report.measured_s then leg = leg_at(slice, time_ms) end
  if not report.domain then return leg, not leg and 'not_in_chain' or nil end
  local name, earlier = leg and block_of(leg, report), slice.earlier or {}
  for newer = #earlier + 1, 1, -1 do
    if name or not report.block then break end
    leg = earlier[newer] or slice
    name = block_of(leg, report)
  end
  if name then return leg, name end
  return nil, name == false and 'needs_block' or 'not_in_chain'
end

return attribution
