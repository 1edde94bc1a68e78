-- Accept reports into the journal. The duplicate check and the entry commit together.

local function take_report(rows, digest, slice_id, domain, block, latency_ms, load_mbps, time_s)
  if digest ~= '' and redis.call('ZSCORE', key.seen, digest) then return 'duplicate' end

  local name, slice = domain .. '/' .. block, nil
  if slice_id ~= '' then
    slice = read_slice(slice_id)
    if not slice then return 'unknown_slice' end
    if slice.ended_ms and now_ms - slice.ended_ms > 1000 * args.settings.report_window_s then
      return 'slice_ended'
    end
    local in_chain
    for _, hop in ipairs(slice.blocks) do
      if hop == name or (block == '' and hop:sub(1, #name) == name) then in_chain = hop end
    end
    if not in_chain then return 'not_in_chain' end
    name = in_chain
  end
  if not usage[name] then return 'unknown_block' end

  local own_mbps, total_mbps = load_mbps, load_mbps
  if load_mbps < 0 then
    total_mbps = usage[name].reserved_bps / 1e6
    own_mbps = slice and slice.load_mbps or total_mbps
    -- The slice was still there when this was measured.
    if slice and slice.ended_ms then total_mbps = total_mbps + own_mbps end
  end
  if time_s < 0 or time_s > now_ms / 1000 then time_s = now_ms / 1000 end
  if digest ~= '' then
    meta.report_ids = meta.report_ids + 1
    redis.call('ZADD', key.seen, whole(meta.report_ids), digest)
  end
  if slice then meta.slice_reports = meta.slice_reports + 1 end
  rows[#rows + 1] = {name, latency_ms, own_mbps, total_mbps, time_s, meta.slice_reports}
  return 'accepted'
end

local function take_reports(reports)
  local rows, outcomes = {}, {}
  for i, report in ipairs(reports) do outcomes[i] = take_report(rows, unpack(report)) end
  if #rows > 0 then
    redis.call('RPUSH', key.journal, cmsgpack.pack({now_ms, rows}))
    redis.call('ZREMRANGEBYRANK', key.seen, 0, whole(-args.settings.report_id_history - 1))
    meta.journal, changed = meta.journal + 1, true
  end
  return outcomes
end

-- Store the states that a worker has folded up to `position`, and drop the entries behind them.
local function save_checkpoint(position, names)
  if #names == 0 or position <= meta.checkpoint then return end
  for i, name in ipairs(names) do
    redis.call('HSET', key.states, name, ARGV[i + 1])
    usage[name].folded, changed_usage[name] = position, true
  end
  redis.call('LTRIM', key.journal, position - meta.checkpoint, -1)
  meta.checkpoint, changed = position, true
end
