-- A short history of what was placed, refused and delivered, in periods of a few seconds.

local PERIOD_MS, PERIODS_KEPT = 5000, 720
local tallies = {}

local function tally(name, amount) tallies[name] = (tallies[name] or 0) + (amount or 1) end

local function save_activity()
  if not next(tallies) then return end
  local start_ms = now_ms - now_ms % PERIOD_MS
  local packed = redis.call('LINDEX', key.activity, -1)
  local period = packed and cmsgpack.unpack(packed)
  local is_open = period and period.start_ms >= start_ms
  if not is_open then period = {start_ms = start_ms} end
  for name, amount in pairs(tallies) do period[name] = (period[name] or 0) + amount end
  if is_open then
    redis.call('LSET', key.activity, -1, cmsgpack.pack(period))
  else
    redis.call('RPUSH', key.activity, cmsgpack.pack(period))
    redis.call('LTRIM', key.activity, -PERIODS_KEPT, -1)
  end
end

-- Once every domain has reported on a slice, their sum is one end-to-end measurement.
local function note_delivery(slice, hop, latency_ms)
  local round, total_ms = slice.round_ms or {}, 0
  for i = 1, #slice.blocks do
    round[i] = i == hop and latency_ms or round[i] or -1
    total_ms = total_ms and round[i] >= 0 and total_ms + round[i]
  end
  slice.round_ms = not total_ms and round or nil
  if total_ms then
    tally('measured')
    tally('within_target', total_ms <= slice.latency_ms and 1 or 0)
    if slice.reliability then
      tally('promised')
      tally('kept', total_ms <= slice.latency_ms and 1 or 0)
    end
    slice.delivered_ms = total_ms < math.huge and total_ms or nil
    if slice.delivered_ms then
      tally('answered')
      tally('target_sum_ms', slice.latency_ms)
      tally('delivered_sum_ms', total_ms)
    end
  end
  write_slice(slice)
end
