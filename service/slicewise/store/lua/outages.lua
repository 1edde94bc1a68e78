-- Decide whether each block is up or down.
--
--   from            to              when
--   up              down            it loses a run of reports
--   down            up              it answers a run of reports: the hold-down
--   up or down      declared down   a caller declares it down
--   any             up              a caller declares it up
--
-- An outage's losses say nothing about latency, so the learners are not taught them. The block
-- remembers its last few outages instead. engine/state/health.py turns those into a risk.
-- Takes  `net`, and a block's name. Its state is the `Health` in its `BlockUsage`.
-- Gives  hear(), declare(), note_trial(), restore()

local call = require('call')
local feed = require('feed')
local layout = require('layout')
local network = require('network')
local sweep = require('sweep')

local outages = {}

-- On a lossy block the run must be so long that chance would give it once in ten million reports.
local BY_CHANCE, MOST_LOSSES = 1e-7, 100
local USUAL_LOSS_MEMORY, NEGLIGIBLE_LOSS = 50, 0.01 -- the first is in reports
-- The hold-down is counted in answered reports, and doubles for every recent outage before this
-- one. A stray loss cancels only a few answers. If it cancelled them all, a link that always loses
-- a little might never come up.
local FIRST_HOLD_DOWN, LONGEST_HOLD_DOWN, HOLD_DOWN_MEMORY = 20, 640, 10000
local ANSWERS_PER_LOSS = 4
local PLACED_BETWEEN_TRIALS, MOST_DOUBLINGS = 200, 6
local OUTAGES_KEPT = 8

-- Return a block's `Health` for the caller to change, and have the commit save the block. Create
-- the `Health` if the block has none.
local function change_health(net, name)
  local block = network.change_block(net, name)
  block.health = block.health or {samples = 0, usual_loss = 0, outages = {}, spells = {}}
  return block.health
end

local function losses_for_an_outage(health)
  local by_chance = math.log(BY_CHANCE) / math.log(math.min(health.usual_loss, 0.99))
  return math.min(math.max(by_chance, layout.OUTAGE_LOSSES), MOST_LOSSES)
end

local function answers_for_a_recovery(health)
  local needed = FIRST_HOLD_DOWN / 2
  for _, outage in ipairs(health.outages) do
    if health.samples - outage.until_sample < HOLD_DOWN_MEMORY then needed = 2 * needed end
  end
  return math.min(math.max(needed, FIRST_HOLD_DOWN), LONGEST_HOLD_DOWN)
end

-- Set the time of a down block's next trial, in which a new slice is placed on the block to see
-- whether it works. Unless the block is being probed, a trial is also allowed once enough other
-- slices have been placed. Both waits double with each trial that brings no report.
local function postpone_the_trial(net, health, is_probed)
  local factor = 2 ^ math.min(health.trials or 0, MOST_DOUBLINGS)
  health.trial_ms = call.now_ms + math.min(1000 * call.args.settings.silence_s * factor, 1e12)
  health.trial_placed = not is_probed and net.meta.placed + PLACED_BETWEEN_TRIALS * factor or nil
end

-- Count a block as down, or as up again, and tell the feed.
local function announce(net, name, event, reason)
  net.meta.blocks_down = (net.meta.blocks_down or 0) + (event == 'block_down' and 1 or -1)
  net.meta.block_events = (net.meta.block_events or 0) + 1
  feed.append_for_block(net, event, name, reason)
  sweep.begin(net)
end

-- Add an outage to the block's list of recent outages, and drop the oldest if the list is full.
local function remember(health, run)
  while #health.outages >= OUTAGES_KEPT do table.remove(health.outages, 1) end
  table.insert(health.outages, {lost = run and run.taught or 0, until_sample = health.samples})
end

local function go_down(net, name, health, reason, since_ms)
  remember(health, health.run)
  health.down_since_ms, health.answers = math.min(since_ms, call.now_ms), 0
  announce(net, name, 'block_down', reason)
end

local function come_up(net, name, health, reason)
  sweep.keep_spell(net, health, health.down_since_ms)
  health.down_since_ms, health.is_declared, health.answers, health.run = nil, nil, nil, nil
  health.trial_ms, health.trial_placed, health.trials = nil, nil, nil
  announce(net, name, 'block_up', reason)
end

-- Return the run of losses after a report. A histogram's losses are taken to be evenly spread.
local function extended(run, heard)
  if heard.lost == 0 then return nil end
  run = heard.answered == 0 and run
    or {length = 0, taught = 0, began_ms = call.now_ms, since_s = heard.time_s}
  if run.length == 0 then run.began_ms = call.now_ms end
  run.length = math.min(run.length + math.floor(heard.lost / (heard.answered + 1)), MOST_LOSSES)
  return run
end

-- Count a report towards a down block's hold-down, and bring the block up if that is complete.
local function while_down(net, name, health, heard, is_out)
  local answers = (health.answers or 0) + heard.answered - ANSWERS_PER_LOSS * heard.lost
  health.answers = is_out and 0 or math.min(math.max(answers, 0), LONGEST_HOLD_DOWN)
  health.trials = heard.lost == 0 and not heard.is_probe and health.trials and 0 or nil
  postpone_the_trial(net, health, heard.is_probe)
  if health.trials then health.trial_ms = call.now_ms end
  if not health.is_declared and health.answers >= answers_for_a_recovery(health) then
    come_up(net, name, health, 'reports')
  end
end

local function learn_the_usual_loss(health, lost, answered)
  local weight = 1 - (1 - 1 / USUAL_LOSS_MEMORY) ^ (lost + answered)
  health.usual_loss = health.usual_loss + weight * (lost / (lost + answered) - health.usual_loss)
end

-- Take back the losses of a run that the learners were taught before it proved to be an outage.
-- Return {losses, since_s}: how many losses to unlearn, and when the run began. The run's count of
-- taught losses is reset, so that no loss is withdrawn twice.
local function withdraw(run)
  local taught = {losses = run and run.taught or 0, since_s = run and run.since_s or 0}
  if run then run.taught = 0 end
  return taught
end

-- Say whether a report was measured before the latest loss of an outage, and only arrived after it.
local function is_overtaken(health, heard)
  local failed_s = health.failed_s or 0
  return heard.is_dated and heard.time_s < failed_s and 1000 * failed_s <= call.now_ms
end

-- Update a block's health with a report, which may take the block down or bring it up. If the
-- report's losses belong to an outage, return what withdraw() gives. Otherwise return nil.
-- `heard` is {lost, answered, time_s, is_dated, is_history, is_probe}. A probe is a report that
-- names no slice. A report is history if it is old and the block has much newer reports. It can add
-- to the block's record of outages, but cannot make the block down or up now.
function outages.hear(net, name, heard)
  local health, kind = change_health(net, name), heard.is_history and 'past_run' or 'run'
  if kind == 'run' and is_overtaken(health, heard) then
    return heard.lost > 0 and withdraw() or nil
  end
  local before, needed = health[kind], losses_for_an_outage(health)
  local was_out, length_before = before and before.length >= needed, before and before.length or 0
  health.samples = math.min(health.samples + heard.lost + heard.answered, layout.MOST_TALLY)
  health[kind] = extended(before, heard)
  local run = health[kind]
  local is_out, is_down = run and run.length >= needed, kind == 'run' and health.down_since_ms

  if not (is_out or is_down) then
    if run then run.taught = run.taught + heard.lost end
    if heard.answered > 0 and not was_out then
      learn_the_usual_loss(health, length_before + heard.lost, heard.answered)
    end
    local is_dull = #health.outages + #health.spells == 0 and not (health.run or health.past_run)
    if is_dull and health.usual_loss < NEGLIGIBLE_LOSS and not health.down_since_ms then
      network.change_block(net, name).health = nil -- so that its reports cost no write
    end
    return nil
  end
  if is_down then
    while_down(net, name, health, heard, is_out)
  elseif kind == 'run' then
    go_down(net, name, health, 'reports', run.began_ms)
    postpone_the_trial(net, health, heard.is_probe)
  elseif not was_out then
    remember(health, run)
  end
  if heard.lost == 0 then return nil end
  if kind == 'run' then health.failed_s = heard.time_s end
  local latest = health.outages[#health.outages]
  if latest then
    latest.lost = math.min(latest.lost + heard.lost, layout.MOST_TALLY)
    latest.until_sample = health.samples
  end
  return withdraw(run)
end

-- Apply a caller's declaration that a block is 'down', 'up' or 'repaired'. For 'down', return the
-- losses that led up to it, as `withdraw` gives them.
function outages.declare(net, name, state)
  local health = change_health(net, name)
  if state == 'down' then
    if not health.down_since_ms then go_down(net, name, health, 'declared', call.now_ms) end
    health.is_declared = true
    return withdraw(health.run)
  end
  if health.down_since_ms then come_up(net, name, health, 'declared') end
  if state == 'repaired' then
    health.outages, health.past_run = {}, nil
    sweep.begin(net)
  end
end

-- Count a new slice as a trial of each down block on its chain, and postpone the next trial.
-- The slice's first answered report allows the next trial at once: see while_down().
function outages.note_trial(net, slice)
  for _, name in ipairs((net.meta.blocks_down or 0) > 0 and slice.blocks or {}) do
    local health = network.block(net, name).health
    if health and health.down_since_ms and slice.state == 'active' then
      postpone_the_trial(net, change_health(net, name), not health.trial_placed)
      health.trials = (health.trials or 0) + 1
    end
  end
end

-- Give a block the state that a snapshot has saved.
function outages.restore(net, name, health)
  network.change_block(net, name).health = health
  if health.down_since_ms then
    announce(net, name, 'block_down', health.is_declared and 'declared' or 'reports')
  end
  sweep.begin(net)
end

return outages
