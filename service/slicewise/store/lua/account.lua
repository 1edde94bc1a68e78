-- What a slice has been given. A sample is one end-to-end report, one report from every domain, or
-- a loss that any domain reports.
-- A leg is the slice's time on one chain: the slice itself, or an entry of its `earlier`.
-- Takes  `net`, a `SliceRecord`, one of its legs, and a latency, which is infinite for a loss.
-- Gives  note(): the sample's latency, if this report makes one that should teach the chain.
--        note_histogram(), for an end-to-end `HistogramRecord`: whether it should.

local activity = require('activity')
local layout = require('layout')
local reviews = require('reviews')
local slices = require('slices')
local witnesses = require('witnesses')

local account = {}

local MOST_SAMPLES = 1e14 -- a count stops here, where it still fits a snapshot

local function plus(count, more) return math.min((count or 0) + more, MOST_SAMPLES) end

-- `seen` has the number of samples, of misses and of answers, and the sum of those in ms.
local function tally(net, slice, seen)
  local met = seen.samples - seen.misses
  net.meta.samples = plus(net.meta.samples, seen.samples)
  net.meta.misses = plus(net.meta.misses, seen.misses)
  activity.tally(net, 'measured', seen.samples)
  activity.tally(net, 'within_target', met)
  if slice.reliability then
    activity.tally(net, 'promised', seen.samples)
    activity.tally(net, 'kept', met)
  end
  if seen.answers > 0 then
    activity.tally(net, 'answered', seen.answers)
    activity.tally(net, 'target_sum_ms', slice.latency_ms * seen.answers)
    activity.tally(net, 'delivered_sum_ms', seen.sum_ms)
  end
end

local function count(net, slice, leg, seen)
  slice.samples = plus(slice.samples, seen.samples)
  if seen.misses > 0 then slice.misses = plus(slice.misses, seen.misses) end
  tally(net, slice, seen)
  if leg ~= slice or not slice.promised then return end

  local was_calm = (slice.on_chain or 0) >= layout.CALM_SAMPLES
  slice.on_chain = plus(slice.on_chain, seen.samples)
  if not was_calm and slice.on_chain >= layout.CALM_SAMPLES then
    reviews.if_unsettled(net, slice)
  end
  local latest = math.min(seen.samples, layout.RECENT_SAMPLES)
  local miss_bits = 2 ^ math.floor(latest * seen.misses / seen.samples + 0.5) - 1
  slice.recent = (2 ^ latest * (slice.recent or 0) + miss_bits) % 2 ^ layout.RECENT_SAMPLES
  local has_settled = not slice.moves or slice.on_chain >= layout.RECENT_SAMPLES
  if seen.misses > 0 and has_settled then reviews.soon(net, slice) end
end

-- For its last event.
local function keep_the_end(slice)
  if slice.ended_ms and not slice.at_end then
    slice.at_end = cmsgpack.unpack(cmsgpack.pack({
      samples = slice.samples or 0, misses = slice.misses, latest_ms = slice.latest_ms,
    }))
  end
end

-- Count a hop's loss, and say whether it is a new one. Until every hop has reported, the hops'
-- losses are taken to be of the same packets, so only the hop with the most adds misses.
local function is_a_new_loss(leg, hop)
  local losses, most = leg.losses or {}, 0
  for i = 1, #leg.blocks do
    losses[i] = losses[i] or 0
    most = math.max(most, losses[i])
  end
  leg.losses, losses[hop] = losses, plus(losses[hop], 1)
  return losses[hop] > most
end

-- Keep the hop's latest report, and return the sample that it makes, if any. A loss is a sample at
-- once, since the domains behind it may see no traffic. Latencies add up once all have reported.
local function hear(leg, hop, latency_ms)
  local is_lost = latency_ms == math.huge
  local sample_ms = is_lost and is_a_new_loss(leg, hop) and math.huge or nil
  local latest_ms, heard, is_whole = leg.latest_ms or {}, leg.heard or {}, true
  latest_ms[slices.domain_of(leg.blocks[hop])] = is_lost and 'lost' or latency_ms
  if leg.losses and heard[hop] then leg.batched = leg.batched or 1 end
  -- After a second loss the others are plainly quiet, so their next reports begin a new sample.
  heard[hop] = not is_lost or leg.losses[hop] == 1
  for i = 1, #leg.blocks do
    heard[i] = heard[i] or false
    is_whole = is_whole and heard[i]
  end
  leg.latest_ms, leg.heard = latest_ms, not is_whole and heard or nil
  if leg.has_loss then leg.has_loss, sample_ms = nil, math.huge end -- format 2 had yet to count it
  if not is_whole then return sample_ms end
  local total_ms = 0
  for _, block in ipairs(leg.blocks) do
    total_ms = total_ms + (tonumber(latest_ms[slices.domain_of(block)]) or math.huge)
  end
  -- After one hop's batch, this hop's copies of its losses may be yet to come.
  if leg.batched == 1 then leg.batched = 2 else leg.losses, leg.batched = nil, nil end
  return sample_ms or total_ms < math.huge and total_ms or nil
end

-- `hop` is nil for an end-to-end report.
function account.note(net, slice, leg, hop, latency_ms)
  keep_the_end(slice)
  local sample_ms = latency_ms
  if hop then sample_ms = hear(leg, hop, latency_ms) end
  if sample_ms then
    count(net, slice, leg, {
      samples = 1, misses = sample_ms > slice.latency_ms and 1 or 0,
      answers = sample_ms < math.huge and 1 or 0, sum_ms = sample_ms,
    })
  end
  local teaches = sample_ms and witnesses.adds_evidence(net, leg, 1)
  slices.write(net, slice)
  return teaches and sample_ms or nil
end

function account.note_histogram(net, slice, leg, histogram)
  keep_the_end(slice)
  local unanswered = histogram.beyond + histogram.lost
  local seen = {samples = unanswered, misses = unanswered, answers = 0, sum_ms = 0}
  for i, edge_ms in ipairs(histogram.edges_ms) do
    local samples = histogram.counts[i]
    seen.samples, seen.answers = seen.samples + samples, seen.answers + samples
    seen.sum_ms = seen.sum_ms + samples * edge_ms
    if edge_ms > slice.latency_ms then seen.misses = seen.misses + samples end
  end
  count(net, slice, leg, seen)
  local teaches = witnesses.adds_evidence(net, leg, seen.samples)
  slices.write(net, slice)
  return teaches
end

return account
