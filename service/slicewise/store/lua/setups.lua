-- Keep a domain's answer about setting a slice up. A failure puts only that slice at risk, and
-- calls for its review. The block's learner is not told, and no promise is marked.
-- Takes  `net`, and a `ReportRecord` that has a `setup`.
-- Gives  take(): 'accepted', 'duplicate', or the reason to reject it.

local call = require('call')
local risk = require('risk')
local slices = require('slices')
local timers = require('timers')

local setups = {}

local function is_in_chain(slice, domain, block)
  for _, name in ipairs(slices.blocks_of(slice)) do
    local is_named = not block or name == domain .. '/' .. block
    if is_named and slices.domain_of(name) == domain then return true end
  end
  return false
end

local function is_news(answer, known)
  if not known or answer.revision ~= known.revision then
    return not known or answer.revision > known.revision
  end
  return answer.state ~= known.state or answer.detail ~= known.detail or answer.block ~= known.block
end

function setups.take(net, report)
  local answer, slice = report.setup, timers.read_or_expire(net, report.slice_id)
  if not slice then return 'unknown_slice' end
  if not slices.is_live(slice) then return 'slice_ended' end
  if answer.revision > slices.revision(slice) then return 'revision_mismatch' end
  local is_current = answer.revision == slices.revision(slice)
  if not is_in_chain(slice, report.domain, is_current and answer.block) then
    return 'not_in_chain'
  end
  if not is_news(answer, slice.setup and slice.setup[report.domain]) then return 'duplicate' end

  answer.at_ms = call.now_ms
  local answered = slices.with(slice, {
    setup = slices.with(slice.setup or {}, {[report.domain] = answer}),
  })
  if slices.has_failed_setup(slice) or slices.has_failed_setup(answered) then
    risk.revise(net, slice, answered)
  else
    slices.write(net, answered)
  end
  if is_current and answer.state == 'failed' then
    net.meta.failed_setups = (net.meta.failed_setups or 0) + 1
  end
  return 'accepted'
end

return setups
