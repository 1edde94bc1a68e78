-- The commit protocol: judge a turn's proposals, and carry out those that pass.
-- The numbers in `judge` are the rows of the table in docs/explanation/architecture.md.
-- Takes  `net`, a turn's `Proposal`s in order, and `view`, which describes the worker's view:
--        is_valid            the view is of this history, and of the current network document
--        is_latest           nothing at all has changed since the view
--        missed_outages      a block has gone out of service, or come back, since the view
--        missed_failures     a domain has failed to set a slice up since the view
--        missed_allocations  another worker has allocated since the view
--        guards              it missed allocations, and the worker has promises to guard
--        must_wait           another worker, or a change to the network, holds the lease
--        reports             the number of reports that the view had seen
--        assumed_too_much    set here: the worker counted on an earlier proposal that did not pass
-- Gives  settle(): a `Verdict` for each proposal; and for each, a list of packed slices or false.
--        It sets `view.was_overtaken` if the worker should take the lease.

local activity = require('activity')
local allocation = require('allocation')
local call = require('call')
local network = require('network')
local outages = require('outages')
local reservations = require('reservations')
local reviews = require('reviews')
local slices = require('slices')
local tenants = require('tenants')
local timers = require('timers')

local protocol = {}

local STEERED = {at_risk = true, outage = true, maintenance = true, returned = true}
local NOTHING_AHEAD = reservations.nothing_ahead()

-- Return whether the stored slice is at the revision, and in the state, that the step expects.
local function is_at(stored, step)
  local revision = step.revision
  if revision == 0 or not stored then return revision == 0 and not stored end
  if step.booked and stored.state ~= 'booked' then return false end
  return slices.is_live(stored) and (not revision or revision == slices.revision(stored))
end

-- Return whether the worker's view was fresh enough to justify a refusal, a dry run, a review that
-- stays, or the displacing of a victim. The room that the worker counted as taken must really have
-- been taken at some time while the request was open.
local function has_grounds(step, view)
  if view.assumed_too_much or step.kind == 'later' then return false end -- 7
  return step.view_is_newer or view.is_latest -- 8
end

-- Note that the worker should take the lease, and return the outcome 'retry'.
local function retry_with_lease(view)
  view.was_overtaken = true
  return 'retry'
end

-- Return a step's outcome and, with 'over_quota', the room that the quota leaves.
-- `ahead` holds what the proposal's earlier steps would change: see reservations.lua.
local function judge(net, step, stored, view, ahead)
  local kind, slice = step.kind, step.slice
  if not is_at(stored, step) then return step.displaced_by and 'retry' or 'conflict' end -- 1
  if step.displaced_by and not has_grounds(step, view) then return 'retry' end -- 7 and 8
  if kind == 'release' then return 'done' end -- 2
  if not view.is_valid or view.missed_outages then return 'retry' end -- 3
  local standing, room_bps
  if step.quota then standing, room_bps = tenants.standing(net, step, stored, ahead) end
  if standing == 'over' then return 'over_quota', room_bps end -- 4
  if standing == 'unsure' and not step.by_calendar then return 'retry' end -- 5
  local live_count = net.meta.active + net.meta.booked + ahead.slices
  local is_full = live_count >= call.args.settings.max_active_slices
  if slice and not stored and is_full then return 'limit_reached' end -- 6
  if kind ~= 'allocate' then return has_grounds(step, view) and 'done' or 'retry' end -- 7 to 9
  local room = not step.displaced_by and stored -- a victim's room is counted as free already
  if view.must_wait or view.guards then return retry_with_lease(view) end -- 10
  if standing ~= 'unsure' and reservations.fits_beside_all(net, slice, room, ahead) then
    return 'done' -- 11
  end
  if not (step.by_calendar and reservations.fits_now(net, slice, room, ahead)) then
    return 'retry' -- 12
  end
  if view.missed_allocations or view.assumed_too_much then return retry_with_lease(view) end -- 13
  return 'done' -- 14
end

local function count(net, name)
  net.meta[name], net.changed = net.meta[name] + 1, true
  activity.tally(net, name)
end

-- Carry out a step that has passed. Return the packed slice for the reply, if there is one.
local function carry_out(net, step, stored, view)
  if step.kind == 'release' then
    allocation.finish(net, stored, 'released', call.now_ms, step.displaced_by)
  elseif step.kind == 'allocate' then
    if not stored then
      count(net, 'placed')
      outages.note_trial(net, step.slice)
    end
    net.meta.allocations = net.meta.allocations + 1
    local packed = allocation.replace(net, stored, step.slice, call.now_ms)
    if STEERED[step.reason] then reviews.hasten(net, 2) end
    if step.reason == 'changed' and (step.slice.at_risk or step.slice.protection) then
      reviews.soon(net, step.slice)
    end
    return packed
  elseif step.kind == 'stay' then
    -- Put the next review off, unless a report or a failed setup that the worker had not seen has
    -- called for another review.
    local is_unseen = view.missed_failures and slices.has_failed_setup(stored)
    if not is_unseen and reviews.is_due(net, stored.id, view.reports) then
      reviews.later(net, stored)
    end
    net.changed = true
  elseif step.kind == 'refusal' and not stored then
    count(net, 'refused')
    for _, name in ipairs(step.short_of or {}) do
      local block = network.change_block(net, name)
      block.refused_for_room = (block.refused_for_room or 0) + 1
    end
  end
  return step.slice and cmsgpack.pack(step.slice)
end

-- Judge one proposal, and carry it out if all its steps pass. Return its verdict and its slices.
-- Every step is judged before any is carried out, since Redis does not roll a script back.
-- Victims give up their room before any step is judged, and their steps are carried out first.
local function settle_one(net, steps, view)
  local stored, shown = {}, {}
  local ahead = #steps > 1 and reservations.nothing_ahead() or NOTHING_AHEAD
  for i, step in ipairs(steps) do
    stored[i] = timers.read_or_expire(net, step.id)
    if step.displaced_by and is_at(stored[i], step) then
      reservations.foresee_room(ahead, stored[i], -1)
    end
  end
  for i, step in ipairs(steps) do
    if step.slice then allocation.fill_in(net, stored[i], step) end
    local outcome, room_bps = judge(net, step, stored[i], view, ahead)
    if outcome ~= 'done' then
      -- The worker decided its later proposals as if this one would be carried out.
      view.assumed_too_much = view.assumed_too_much or step.kind == 'allocate' or #steps > 1
      shown[1] = outcome == 'conflict' and stored[i] and cmsgpack.pack(stored[i]) or false
      return {outcome = outcome, room_bps = room_bps}, shown
    end
    if step.displaced_by then
      if step.slice then reservations.foresee_room(ahead, step.slice, 1) end
    elseif i < #steps and (step.slice or step.kind == 'release') then
      if stored[i] then reservations.foresee(ahead, stored[i], -1) end
      if step.slice then reservations.foresee(ahead, step.slice, 1) end
    end
  end
  for i, step in ipairs(steps) do
    shown[i] = step.displaced_by and carry_out(net, step, stored[i], view) or false
  end
  for i, step in ipairs(steps) do
    if not step.displaced_by then shown[i] = carry_out(net, step, stored[i], view) or false end
  end
  return {outcome = 'done'}, shown
end

function protocol.settle(net, proposals, view)
  local verdicts, shown = {}, {}
  for i, steps in ipairs(proposals) do verdicts[i], shown[i] = settle_one(net, steps, view) end
  return verdicts, shown
end

return protocol
