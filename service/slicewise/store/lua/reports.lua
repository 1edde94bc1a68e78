-- Accept reports into the journal. The duplicate check and the entry commit together.

local function find_hop(slice, domain, block)
  local name = domain .. '/' .. block
  for hop, known in ipairs(slice.blocks) do
    if known == name or (block == '' and known:sub(1, #name) == name) then return hop end
  end
end

-- Returns the outcome if the report must not count.
local function advance_series(name, digest, sequence)
  local series = name .. '\t' .. digest
  local highest = tonumber(redis.call('HGET', key.series, series))
  if highest and sequence <= highest then return 'duplicate' end
  if not highest and redis.call('HLEN', key.series) >= args.settings.max_series then
    return 'limit_reached'
  end
  redis.call('HSET', key.series, series, whole(sequence))
end

local function take_report(rows, report)
  local digest, slice_id, domain, block, latency_ms, load_mbps, time_s, sequence = unpack(report)
  local has_own_id = digest ~= '' and sequence < 0
  if has_own_id and redis.call('ZSCORE', key.seen, digest) then return 'duplicate' end

  local name, slice, hop = domain .. '/' .. block, nil, nil
  if slice_id ~= '' then
    slice = read_slice(slice_id)
    if not slice then return 'unknown_slice' end
    if slice.ended_ms and now_ms - slice.ended_ms > 1000 * args.settings.report_window_s then
      return 'slice_ended'
    end
    hop = find_hop(slice, domain, block)
    if not hop then return 'not_in_chain' end
    name = slice.blocks[hop]
  end
  if not usage[name] then return 'unknown_block' end

  local refusal = sequence > 0 and advance_series(name, digest, sequence)
  if refusal then return refusal end
  if has_own_id then
    meta.report_ids = meta.report_ids + 1
    redis.call('ZADD', key.seen, whole(meta.report_ids), digest)
  end

  local own_mbps, total_mbps = load_mbps, load_mbps
  if load_mbps < 0 then
    total_mbps = usage[name].reserved_bps / 1e6
    own_mbps = slice and slice.load_mbps or total_mbps
    -- The slice was still there when this was measured.
    if slice and slice.ended_ms then total_mbps = total_mbps + own_mbps end
  end
  if time_s < 0 or time_s > now_ms / 1000 then time_s = now_ms / 1000 end
  if slice then
    meta.slice_reports = meta.slice_reports + 1
    note_delivery(slice, hop, latency_ms)
  end
  rows[#rows + 1] = {name, latency_ms, own_mbps, total_mbps, time_s, meta.slice_reports}
  return 'accepted'
end

local function take_reports(reports)
  local rows, outcomes = {}, {}
  for i, report in ipairs(reports) do outcomes[i] = take_report(rows, report) end
  if #rows > 0 then
    redis.call('RPUSH', key.journal, cmsgpack.pack({now_ms, rows}))
    redis.call('ZREMRANGEBYRANK', key.seen, 0, whole(-args.settings.report_id_history - 1))
    meta.journal, changed = meta.journal + 1, true
  end
  return outcomes
end
