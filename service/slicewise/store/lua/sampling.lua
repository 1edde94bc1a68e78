-- Make a slice's samples out of its domains' reports.
-- A chain has a sample when each of its hops has reported, or when one reports a loss. On two
-- chains, the chains' samples are paired in order, and the lower of the two counts.
-- Takes  `net`, a `SliceRecord`, one of its legs (see account.lua), a block's name and a latency.
-- Gives  hear(): the samples to count now; and the latency of the whole route, if that is known.

local call = require('call')
local downtime = require('downtime')
local layout = require('layout')
local slices = require('slices')

local sampling = {}

local PATIENCE_MS = 2000 -- how long a sample waits for the other chain's sample

-- Count a loss that a hop reported, and return whether it adds a miss. Until every hop has
-- reported, the hops are assumed to be reporting the same lost packets. So a loss adds a miss only
-- if this hop now has more losses than any other.
local function count_hop_loss(notes, blocks, hop)
  local losses, most = notes.losses or {}, 0
  for i = 1, #blocks do
    losses[i] = losses[i] or 0
    most = math.max(most, losses[i])
  end
  notes.losses, losses[hop] = losses, math.min(losses[hop] + 1, layout.MOST_TALLY)
  return losses[hop] > most
end

-- Keep a hop's latest report, and return the sample that it completes, if any. A loss is a sample
-- at once, since the later domains may see no traffic. Latencies add up once every hop has
-- reported. `notes` holds the chain's state: it is the leg, or the leg's `second` for a backup.
local function hear(notes, blocks, hop, latency_ms)
  local is_lost = latency_ms == math.huge
  local sample_ms = is_lost and count_hop_loss(notes, blocks, hop) and math.huge or nil
  local latest_ms, heard, is_whole = notes.latest_ms or {}, notes.heard or {}, true
  latest_ms[slices.domain_of(blocks[hop])] = is_lost and 'lost' or latency_ms
  if notes.losses and heard[hop] then notes.batched = notes.batched or 1 end
  -- A second loss shows that the other hops are quiet, so their next reports begin a new sample.
  heard[hop] = not is_lost or notes.losses[hop] == 1
  for i = 1, #blocks do
    heard[i] = heard[i] or false
    is_whole = is_whole and heard[i]
  end
  notes.latest_ms, notes.heard = latest_ms, not is_whole and heard or nil
  if notes.has_loss then notes.has_loss, sample_ms = nil, math.huge end -- left by format 2
  if not is_whole then return sample_ms end
  local total_ms = 0
  for _, block in ipairs(blocks) do
    total_ms = total_ms + (tonumber(latest_ms[slices.domain_of(block)]) or math.huge)
  end
  -- If a hop has sent a batch, the other hops may still report the same lost packets. So `losses`
  -- is kept for one more round.
  if notes.batched == 1 then notes.batched = 2 else notes.losses, notes.batched = nil, nil end
  return sample_ms or total_ms < math.huge and total_ms or nil
end

-- Pair a chain's sample with the other chain's oldest waiting sample, and return the lower latency.
-- If the other chain has none waiting, keep this sample to be paired later, and return nil.
-- The samples to count now are appended to `counted_ms`. A sample within the target is counted at
-- once. A miss is counted later, since its copy on the other chain may have arrived in time.
local function pair(slice, leg, chain, sample_ms, counted_ms)
  local ahead, target_ms = leg.ahead, slice.latency_ms
  if ahead and ahead.chain ~= chain then
    local other_ms = tonumber(table.remove(ahead.samples_ms, 1)) or math.huge
    if #ahead.samples_ms == 0 then leg.ahead = nil end
    if other_ms > target_ms then table.insert(counted_ms, math.min(sample_ms, other_ms)) end
    return math.min(sample_ms, other_ms)
  end
  local is_full = ahead and #ahead.samples_ms >= layout.UNPAIRED_SAMPLES
  if is_full or ahead and math.abs(call.now_ms - ahead.since_ms) > PATIENCE_MS then
    -- The other chain is quiet or began later, so the waiting samples had no copies, and count
    -- alone. They are dropped if the slice has left this route, since the other chain's reports may
    -- have gone to the new route.
    for _, waiting in ipairs(leg == slice and ahead.samples_ms or {}) do
      local waiting_ms = tonumber(waiting) or math.huge
      if waiting_ms > target_ms then table.insert(counted_ms, waiting_ms) end
    end
    ahead = nil
  end
  leg.ahead = ahead or {chain = chain, since_ms = call.now_ms, samples_ms = {}}
  table.insert(leg.ahead.samples_ms, sample_ms < math.huge and sample_ms or 'lost')
  if sample_ms <= target_ms then table.insert(counted_ms, sample_ms) end
end

-- Record a block's report on one chain of a leg (1, or 2 for the backup), and return the sample
-- that it completes, if any. Do nothing if the block is not on that chain.
local function hear_on_chain(leg, chain, name, latency_ms)
  local blocks = chain == 1 and leg.blocks or leg.backup
  for hop, block in ipairs(blocks) do
    if block == name then
      if chain == 2 then leg.second = leg.second or {} end
      return hear(chain == 1 and leg or leg.second, blocks, hop, latency_ms)
    end
  end
end

-- Record a block's report on a slice. Return a list of the samples to count now, and the latency of
-- the whole route if this report makes it known.
function sampling.hear(net, slice, leg, name, latency_ms)
  if not leg.backup then
    local sample_ms = hear_on_chain(leg, 1, name, latency_ms)
    return {sample_ms}, sample_ms
  end
  local counted_ms, whole_ms, is_down = {}, nil, {}
  for chain, blocks in ipairs({leg.blocks, leg.backup}) do
    is_down[chain] = downtime.is_out(net, {blocks = blocks})
  end
  for chain = 1, 2 do
    local sample_ms = hear_on_chain(leg, chain, name, latency_ms)
    if sample_ms and is_down[1] == is_down[2] then
      whole_ms = pair(slice, leg, chain, sample_ms, counted_ms) or whole_ms
    elseif sample_ms and not is_down[chain] then -- it is the only chain that works
      leg.ahead = nil
      table.insert(counted_ms, sample_ms)
    end
  end
  return counted_ms, whole_ms
end

return sampling
