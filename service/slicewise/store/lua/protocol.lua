-- The commit protocol. `judge` is the table in docs/architecture.md, row for row.
-- Takes  `net`, a turn's `Proposal`s in order, and what is known of the view behind them:
--        is_valid            it is of this history, and of this network document
--        is_latest           nothing at all has changed since
--        missed_allocations  another worker has allocated since
--        guards              and there are promises that this would have had to guard
--        must_wait           another holds the lease
--        reports             how many it had seen
-- Gives  settle(): a `Verdict` for each, and beside those each one's packed slice, or false.
--        It sets `was_overtaken` if the worker should take the lease.

local activity = require('activity')
local allocation = require('allocation')
local call = require('call')
local reservations = require('reservations')
local reviews = require('reviews')
local slices = require('slices')
local tenants = require('tenants')
local timers = require('timers')

local protocol = {}

local function is_at(stored, proposal)
  local revision = proposal.revision
  if revision == 0 or not stored then return revision == 0 and not stored end
  if proposal.booked and stored.state ~= 'booked' then return false end
  return slices.is_live(stored) and (not revision or revision == slices.revision(stored))
end

local function overtaken(view)
  view.was_overtaken = true
  return 'retry'
end

local function judge(net, proposal, stored, view, assumed_too_much)
  local kind, slice = proposal.kind, proposal.slice
  if not is_at(stored, proposal) then return 'conflict' end -- 1
  if kind == 'release' then return 'done' end -- 2
  if not view.is_valid then return 'retry' end -- 3
  local standing, room_bps
  if proposal.quota then standing, room_bps = tenants.standing(net, proposal.quota, stored) end
  if standing == 'over' then return 'over_quota', room_bps end -- 4
  if standing == 'unsure' and not proposal.quota.by_calendar then return 'retry' end -- 5
  local is_full = net.meta.active + net.meta.booked >= call.args.settings.max_active_slices
  if slice and not stored and is_full then return 'limit_reached' end -- 6
  if kind ~= 'allocate' then
    if assumed_too_much then return 'retry' end -- 7
    if not (proposal.view_is_newer or view.is_latest) then return 'retry' end -- 8
    return 'done' -- 9
  end
  if view.must_wait or view.guards then return overtaken(view) end -- 10
  if standing ~= 'unsure' and reservations.fits_beside_all(net, slice, stored) then
    return 'done' -- 11
  end
  if not (proposal.by_calendar and reservations.fits_now(net, slice, stored)) then
    return 'retry' -- 12
  end
  if view.missed_allocations or assumed_too_much then return overtaken(view) end -- 13
  return 'done' -- 14
end

local function count(net, name)
  net.meta[name], net.changed = net.meta[name] + 1, true
  activity.tally(net, name)
end

-- Returns the slice to show, packed, if there is one.
local function carry_out(net, proposal, stored, view)
  if proposal.kind == 'release' then
    allocation.finish(net, stored, 'released', call.now_ms)
  elseif proposal.kind == 'allocate' then
    if not stored then count(net, 'placed') end
    net.meta.allocations = net.meta.allocations + 1
    local packed = allocation.replace(net, stored, proposal.slice, call.now_ms)
    if proposal.reason == 'at_risk' then reviews.hasten(net, 2) end
    if proposal.reason == 'changed' and proposal.slice.at_risk then
      reviews.soon(net, proposal.slice)
    end
    return packed
  elseif proposal.kind == 'stay' then
    -- Unless a report that the worker had not seen has called for another look.
    if reviews.is_due(net, stored.id, view.reports) then reviews.later(net, stored) end
    net.changed = true
  elseif proposal.kind == 'refusal' and not stored then
    count(net, 'refused')
  end
  return proposal.slice and cmsgpack.pack(proposal.slice)
end

function protocol.settle(net, proposals, view)
  -- The worker decided each proposal as if all its earlier allocations would be done.
  local verdicts, shown, assumed_too_much = {}, {}, false
  for i, proposal in ipairs(proposals) do
    local stored = timers.current(net, proposal.id)
    if proposal.slice then allocation.drafted(stored, proposal.slice, proposal.reason) end
    local outcome, room_bps = judge(net, proposal, stored, view, assumed_too_much)
    if outcome == 'done' then
      shown[i] = carry_out(net, proposal, stored, view) or false
    else
      shown[i] = outcome == 'conflict' and stored and cmsgpack.pack(stored) or false
      assumed_too_much = assumed_too_much or proposal.kind == 'allocate'
    end
    verdicts[i] = {outcome = outcome, room_bps = room_bps}
  end
  return verdicts, shown
end

return protocol
