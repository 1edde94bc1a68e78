-- Accept reports into the journal. The duplicate check and the entry commit together.
-- Takes  `net`, and `ReportRecord`s.
-- Gives  take(): for each, 'accepted', 'duplicate', or the reason to reject it.
-- Keys   seen, series

local call = require('call')
local delivery = require('delivery')
local journal = require('journal')
local layout = require('layout')
local network = require('network')
local slices = require('slices')

local reports, settings, ROW = {}, call.args.settings, layout.JOURNAL_ROW

local function find_hop(slice, report)
  for hop, name in ipairs(slice.blocks) do
    if slices.domain_of(name) == report.domain then
      return (not report.block or name == report.domain .. '/' .. report.block) and hop or nil
    end
  end
end

function reports.remember_id(net, digest)
  net.meta.report_ids = net.meta.report_ids + 1
  redis.call('ZADD', net.key.seen, call.whole(net.meta.report_ids), digest)
end

-- Returns the outcome if the report must not count.
local function advance_series(net, name, report)
  local series = name .. '\t' .. report.digest
  local highest = tonumber(redis.call('HGET', net.key.series, series))
  if highest and report.sequence <= highest then return 'duplicate' end
  if not highest and redis.call('HLEN', net.key.series) >= settings.max_series then
    return 'limit_reached'
  end
  redis.call('HSET', net.key.series, series, call.whole(report.sequence))
end

local function row_of(net, report, name, slice)
  local own_mbps, total_mbps = report.load_mbps, report.load_mbps
  if not report.load_mbps then
    total_mbps = network.block(net, name).reserved_bps / 1e6
    own_mbps = slice and slice.load_mbps or total_mbps
    -- The slice was still there when this was measured.
    if slice and slice.ended_ms then total_mbps = total_mbps + own_mbps end
  end
  local row = {false, false, false, false, false, false} -- sized at once, for speed
  row[ROW.block], row[ROW.latency_ms] = name, report.latency_ms
  row[ROW.slice_load_mbps], row[ROW.total_load_mbps] = own_mbps, total_mbps
  row[ROW.time_s] = math.min(report.measured_s or math.huge, call.now_ms / 1000)
  row[ROW.slice_reports] = net.meta.slice_reports
  return row
end

local function take_one(net, report, rows)
  local has_own_id = report.digest and not report.sequence
  if has_own_id and redis.call('ZSCORE', net.key.seen, report.digest) then return 'duplicate' end

  local name, slice, hop
  if report.slice_id then
    slice = slices.read(net, report.slice_id)
    if not slice then return 'unknown_slice' end
    if slice.ended_ms and call.now_ms - slice.ended_ms > 1000 * settings.report_window_s then
      return 'slice_ended'
    end
    hop = find_hop(slice, report)
    if not hop then return 'not_in_chain' end
    name = slice.blocks[hop]
  else
    name = report.domain .. '/' .. report.block
  end
  if not network.block(net, name) then return 'unknown_block' end

  local refusal = report.sequence and advance_series(net, name, report)
  if refusal then return refusal end
  if has_own_id then reports.remember_id(net, report.digest) end
  if slice then
    net.meta.slice_reports = net.meta.slice_reports + 1
    delivery.note(net, slice, hop, report.latency_ms)
  end
  rows[#rows + 1] = row_of(net, report, name, slice)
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
