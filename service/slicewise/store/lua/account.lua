-- What a slice has been given. A sample is one end-to-end report, or one report from every domain.
-- A leg is the slice's time on one chain: the slice itself, or an entry of its `earlier`.
-- Takes  `net`, a `SliceRecord`, one of its legs, and a latency, which is infinite for a loss.
-- Gives  note(): the sample's latency, if this report makes one that should teach the chain.
-- Keys   chain_clocks

local activity = require('activity')
local call = require('call')
local layout = require('layout')
local reviews = require('reviews')
local slices = require('slices')

local account = {}

local CHAINS_KEPT = 10000

local function tally(net, slice, latency_ms, is_miss)
  local met = is_miss and 0 or 1
  net.meta.samples, net.meta.misses = net.meta.samples + 1, net.meta.misses + 1 - met
  activity.tally(net, 'measured')
  activity.tally(net, 'within_target', met)
  if slice.reliability then
    activity.tally(net, 'promised')
    activity.tally(net, 'kept', met)
  end
  if latency_ms < math.huge then
    activity.tally(net, 'answered')
    activity.tally(net, 'target_sum_ms', slice.latency_ms)
    activity.tally(net, 'delivered_sum_ms', latency_ms)
  end
end

local function count(net, slice, leg, latency_ms)
  local is_miss = latency_ms > slice.latency_ms
  slice.samples = (slice.samples or 0) + 1
  if is_miss then slice.misses = (slice.misses or 0) + 1 end
  tally(net, slice, latency_ms, is_miss)
  if leg ~= slice or not slice.promised then return end

  slice.on_chain = (slice.on_chain or 0) + 1
  slice.recent = (2 * (slice.recent or 0) + (is_miss and 1 or 0)) % 2 ^ layout.RECENT_SAMPLES
  local has_settled = not slice.moves or slice.on_chain >= layout.RECENT_SAMPLES
  if is_miss and has_settled then reviews.soon(net, slice) end
end

-- Slices on one chain at one time see the same weather. So of those that report in step, only the
-- one in front adds to the chain's evidence.
local function is_in_front(net, leg)
  local chain = call.whole(slices.chain_number(leg))
  local clock = tonumber(redis.call('HGET', net.key.chain_clocks, chain))
  if not clock and redis.call('HLEN', net.key.chain_clocks) >= CHAINS_KEPT then
    redis.call('UNLINK', net.key.chain_clocks)
  end
  leg.chain_clock = math.min(leg.chain_clock or math.huge, clock or 0) + 1
  if leg.chain_clock <= (clock or 0) then return false end
  redis.call('HSET', net.key.chain_clocks, chain, call.whole(leg.chain_clock))
  return true
end

-- Keep the hop's latest report. Once all have reported anew, return their sum: a loss, if any
-- report since the last sample was one.
local function hear(leg, hop, latency_ms)
  local latest_ms, heard, is_whole = leg.latest_ms or {}, leg.heard or {}, true
  for i = 1, #leg.blocks do
    heard[i] = heard[i] or i == hop
    is_whole = is_whole and heard[i]
  end
  latest_ms[slices.domain_of(leg.blocks[hop])] = latency_ms < math.huge and latency_ms or 'lost'
  leg.latest_ms, leg.heard = latest_ms, not is_whole and heard or nil
  local has_loss = leg.has_loss or latency_ms == math.huge
  leg.has_loss = not is_whole and has_loss or nil
  if not is_whole then return nil end
  local total_ms = has_loss and math.huge or 0
  for _, block in ipairs(leg.blocks) do
    total_ms = total_ms + (tonumber(latest_ms[slices.domain_of(block)]) or math.huge)
  end
  return total_ms
end

-- `hop` is nil for an end-to-end report.
function account.note(net, slice, leg, hop, latency_ms)
  if slice.ended_ms and not slice.at_end then -- for its last event
    slice.at_end = cmsgpack.unpack(cmsgpack.pack({
      samples = slice.samples or 0, misses = slice.misses, latest_ms = slice.latest_ms,
    }))
  end
  local sample_ms = latency_ms
  if hop then sample_ms = hear(leg, hop, latency_ms) end
  if sample_ms then count(net, slice, leg, sample_ms) end
  local teaches = sample_ms and is_in_front(net, leg)
  slices.write(net, slice)
  return teaches and sample_ms or nil
end

return account
