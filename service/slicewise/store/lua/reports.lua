-- Accept reports into the journal. The duplicate check and the entry commit together.
-- Takes  `net`, and `ReportRecord`s.
-- Gives  take(): for each, 'accepted', 'duplicate', or the reason to reject it.
--        remember_id() and count_series(), for the scripts that restore or change a network.
-- Keys   seen, series

local account = require('account')
local attribution = require('attribution')
local call = require('call')
local journal = require('journal')
local layout = require('layout')
local maintenance = require('maintenance')
local network = require('network')
local outages = require('outages')
local setups = require('setups')
local slices = require('slices')

local reports, settings, ROW = {}, call.args.settings, layout.JOURNAL_ROW

local HEARD_STEP_MS = 10000

function reports.remember_id(net, digest)
  net.meta.report_ids = net.meta.report_ids + 1
  redis.call('ZADD', net.key.seen, call.whole(net.meta.report_ids), digest)
end

-- Add `step` to the count of series in this series' domain, and return the new count.
-- End-to-end series are counted together, as if they were one more domain.
function reports.count_series(net, series, step)
  local counts, domain = net.meta.series_counts or {}, series:match('^[^/\t]*')
  counts[domain], net.meta.series_counts = math.max((counts[domain] or 0) + step, 0), counts
  return counts[domain]
end

-- Record a report's sequence number. If the report must not count, return its outcome instead.
local function advance_series(net, name, report)
  local series = name .. '\t' .. report.digest
  local highest = tonumber(redis.call('HGET', net.key.series, series))
  if highest and report.sequence <= highest then return 'duplicate' end
  if not highest and reports.count_series(net, series, 0) >= settings.max_series then
    return 'limit_reached'
  end
  if not highest then reports.count_series(net, series, 1) end
  redis.call('HSET', net.key.series, series, call.whole(report.sequence))
end

-- Build the journal row for a report on the block `name`. Unless the report gives its own load, the
-- row takes the loads that the slice and the block have reserved.
local function row_of(net, report, name, slice, time_ms)
  local own_mbps, total_mbps = report.load_mbps, report.load_mbps
  if not report.load_mbps then
    total_mbps = network.block(net, name).reserved_bps / 1e6
    own_mbps = slice and slice.load_mbps or total_mbps
    local has_left = slice and (slice.ended_ms or not slices.passes_through(slice, name))
    if has_left then total_mbps = total_mbps + own_mbps end -- it was there when this was measured
  end
  local row = {false, false, false, false, false, false} -- sized at once, for speed
  row[ROW.block], row[ROW.latency_ms] = name, report.histogram or report.latency_ms
  row[ROW.slice_load_mbps], row[ROW.total_load_mbps] = own_mbps, total_mbps
  row[ROW.time_s], row[ROW.slice_reports] = time_ms / 1000, net.meta.slice_reports
  return row
end

-- Add a row for an end-to-end sample to each block of its route, with that block's own load.
local function add_sample_rows(net, sample, slice, leg, time_ms, rows)
  for _, name in ipairs(slices.blocks_of(leg)) do
    if network.block(net, name) then
      rows[#rows + 1] = row_of(net, sample, name, slice, time_ms)
      rows[#rows][ROW.chain] = slices.route_number(leg)
    end
  end
end

-- Count a block's consecutive reports that look old. A report with a sequence number is left out,
-- since a series may be history that is rightly old.
local function watch_clock(net, name, report)
  if report.sequence then return end
  local run = network.block(net, name).old_reports
  if attribution.looks_old(report) then
    network.change_block(net, name).old_reports = (run or 0) + 1
  elseif run then
    network.change_block(net, name).old_reports = nil
  end
end

local function outage_row(name, lost, withdrawn, time_ms)
  local row, places = {}, layout.OUTAGE_ROW
  row[places.block], row[places.lost], row[places.until_s] = name, lost, time_ms / 1000
  row[places.withdrawn], row[places.since_s] = withdrawn.losses, withdrawn.since_s
  return row
end

-- Advance the block's `heard_ms` to a report's time, and return whether the report is history. A
-- report is history only if it is old and the block has much newer reports, so a reporter that is
-- always late still counts as current. `heard_ms` moves in coarse steps, so it seldom costs a
-- write.
local function note_time_of(net, name, report, time_ms)
  local heard_ms = network.block(net, name).heard_ms or 0
  if time_ms > heard_ms + HEARD_STEP_MS then network.change_block(net, name).heard_ms = time_ms end
  return time_ms < heard_ms - HEARD_STEP_MS and attribution.looks_old(report)
end

-- Add a block's report to the rows. Losses in an outage or in maintenance get a row of their own.
local function add_report_rows(net, report, name, slice, time_ms, rows)
  local histogram, row = report.histogram, row_of(net, report, name, slice, time_ms)
  local lost = histogram and histogram.lost or report.latency_ms == math.huge and 1 or 0
  local answered, withdrawn = histogram and histogram.beyond or 1 - lost, nil
  local is_old = note_time_of(net, name, report, time_ms)
  local block = network.block(net, name)
  if lost > 0 or block.health then
    for _, count in ipairs(histogram and histogram.counts or {}) do answered = answered + count end
  end
  if lost > 0 and maintenance.covers(block, time_ms) then
    withdrawn = {losses = 0, since_s = 0} -- these losses were planned, and the earlier ones stand
  elseif lost > 0 or block.health then
    withdrawn = outages.hear(net, name, {
      lost = lost, answered = answered, time_s = time_ms / 1000,
      is_dated = report.measured_s ~= nil, is_history = is_old, is_probe = not slice,
    })
  end
  if withdrawn then
    rows[#rows + 1] = outage_row(name, lost, withdrawn, time_ms)
    row[ROW.latency_ms] = histogram and slices.with(histogram, {lost = 0})
  end
  if not withdrawn or answered > 0 then rows[#rows + 1] = row end
end

local function declare(net, report, rows)
  local name = report.domain .. '/' .. report.block
  if not network.block(net, name) then return 'unknown_block' end
  local withdrawn = outages.declare(net, name, report.declares)
  if withdrawn then rows[#rows + 1] = outage_row(name, 0, withdrawn, call.now_ms) end
  if report.declares == 'repaired' then rows[#rows + 1] = {name} end
  return 'accepted'
end

local function take_one(net, report, rows)
  if report.declares then return declare(net, report, rows) end
  if report.setup then return setups.take(net, report) end
  local has_own_id = report.digest and not report.sequence
  if has_own_id and redis.call('ZSCORE', net.key.seen, report.digest) then return 'duplicate' end

  local slice = report.slice_id and slices.read(net, report.slice_id)
  local time_ms = attribution.time_ms(slice, report)
  local name, leg
  if report.slice_id then
    if not slice then return 'unknown_slice' end
    if slice.state == 'booked' or slice.unstarted then return 'slice_not_started' end
    if slice.ended_ms and call.now_ms - slice.ended_ms > 1000 * settings.report_window_s then
      return 'slice_ended'
    end
    leg, name = attribution.find(slice, report, time_ms)
    if not leg then return name end
  else
    name = report.domain .. '/' .. report.block
  end
  if name and not network.block(net, name) then return 'unknown_block' end

  local refusal = report.sequence and advance_series(net, name or '', report)
  if refusal then return refusal end
  if report.fingerprint then -- a block that was removed and added again has seen none
    local digest = report.fingerprint .. (name and network.block(net, name).added_in or '')
    if redis.call('ZSCORE', net.key.seen, digest) then return 'duplicate' end
    reports.remember_id(net, digest)
  end
  if has_own_id then reports.remember_id(net, report.digest) end
  net.meta.reports = net.meta.reports + 1
  if name then
    if slice then net.meta.slice_reports = net.meta.slice_reports + 1 end
    add_report_rows(net, report, name, slice, time_ms, rows)
    watch_clock(net, name, report)
  end
  local sample
  if slice and report.histogram then
    -- Domains' histograms cannot be paired into samples, so only an end-to-end one counts.
    sample = not name and account.note_histogram(net, slice, leg, report.histogram, time_ms)
      and report
  elseif slice then
    local sample_ms = account.note(net, slice, leg, name, report.latency_ms, time_ms)
    sample = sample_ms and (name and {latency_ms = sample_ms} or report)
  end
  if sample then add_sample_rows(net, sample, slice, leg, time_ms, rows) end
  return 'accepted'
end

function reports.take(net, records)
  local rows, outcomes, ids_before = {}, {}, net.meta.report_ids
  for i, report in ipairs(records) do outcomes[i] = take_one(net, report, rows) end
  if #rows > 0 then journal.append(net, rows) end
  if net.meta.report_ids > ids_before then
    redis.call('ZREMRANGEBYRANK', net.key.seen, 0, call.whole(-settings.report_id_history - 1))
  end
  return outcomes
end

return reports
