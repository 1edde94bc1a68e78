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

local NO_REPORT, LOST = -1, -2

local function tally_measurement(slice)
  local total_ms = 0
  for _, hop_ms in ipairs(slice.reported_ms) do
    total_ms = total_ms + (hop_ms == LOST and math.huge or hop_ms)
  end
  local met = total_ms <= slice.latency_ms and 1 or 0
  tally('measured')
  tally('within_target', met)
  if slice.reliability then
    tally('promised')
    tally('kept', met)
  end
  if total_ms < math.huge then
    tally('answered')
    tally('target_sum_ms', slice.latency_ms)
    tally('delivered_sum_ms', total_ms)
  end
end

-- Keep each domain's latest report. Once all have reported anew, that is one measurement.
local function note_delivery(slice, hop, latency_ms)
  local reported, heard, is_whole = slice.reported_ms or {}, slice.heard or {}, true
  for i = 1, #slice.blocks do
    reported[i], heard[i] = reported[i] or NO_REPORT, heard[i] or i == hop
    is_whole = is_whole and heard[i]
  end
  reported[hop] = latency_ms < math.huge and latency_ms or LOST
  slice.reported_ms, slice.heard = reported, not is_whole and heard or nil
  if is_whole then tally_measurement(slice) end
  write_slice(slice)
end
