-- Run one worker's turn on one network: commit the worker's changes, and tell it what it missed.
-- Takes  the network's keys; a `Turn`, and `must_commit`.
-- Gives  a `TurnReply`, or nothing if there is no such network.

local call = require('call')
local catch_up = require('catch_up')
local commit = require('commit')
local feed = require('feed')
local journal = require('journal')
local layout = require('layout')
local lease = require('lease')
local network = require('network')
local protocol = require('protocol')
local reports = require('reports')
local reviews = require('reviews')
local risk = require('risk')
local sla_pruning = require('sla_pruning')
local sweep = require('sweep')
local timers = require('timers')

local SLICES_AT_ONCE = 512 -- more than one turn can place, so a backlog always shrinks

local net = network.open(call.keys(layout.PARTS))
if not net then return call.reply() end
local turn, meta = call.args, net.meta
local known, proposals = turn.known, turn.proposals or {}

local view = {is_valid = network.descends_from(net, known) and known.generation == meta.generation}
if turn.may_write then timers.run(net, SLICES_AT_ONCE) end
view.is_latest = view.is_valid and known.commit == meta.commit and not net.changed
view.reports = known and known.reports
view.missed_outages = view.is_valid and known.block_events ~= meta.block_events
view.missed_failures = view.is_valid and known.failed_setups ~= meta.failed_setups
view.missed_allocations = view.is_valid and known.allocations ~= meta.allocations
if lease.is_needed_by(proposals) then
  view.must_wait = lease.is_held_by_another(net, turn.worker)
  lease.give_up(net, turn.worker)
  view.guards = turn.guards and view.missed_allocations and lease.may_have_promises(net, proposals)
end

local verdicts, shown = protocol.settle(net, proposals, view)
if view.was_overtaken then lease.take(net, turn.worker) end
local reply = {now_ms = call.now_ms, meta = meta, verdicts = verdicts}
if view.is_valid and turn.may_write then
  risk.mark(net, turn.marks or {}, SLICES_AT_ONCE)
  risk.mark_bookings(net, turn.booking_marks or {})
  if turn.checkpoint then journal.save_checkpoint(net, known.journal, turn.checkpoint) end
end
reply.reports = reports.take(net, turn.reports or {})
if turn.may_write then sweep.run(net, SLICES_AT_ONCE) end
if net.changed then sla_pruning.run(net) end
local for_the_calendar = view.is_valid and turn.calendar
  and network.descends_from(net, turn.calendar.known)
  and feed.slices_since(net, turn.calendar.event)
if net.changed or turn.must_commit then commit(net) end

reply.next_timer_ms = timers.next_ms(net)
if not view.is_valid then reply.document = redis.call('HGET', net.key.meta, 'document') end
local attachments = catch_up(net, view.is_valid and known or nil)
attachments.slices, attachments.for_the_calendar = shown, for_the_calendar or nil
attachments.due = turn.may_write and reviews.due(net, layout.REVIEWS_PER_TURN) or {}
return call.reply(reply, attachments)
