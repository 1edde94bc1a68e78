-- Keep a slice's account: the counts of its samples and of its misses. A sample is one
-- end-to-end report, or what sampling.lua makes of the domains' reports.
-- A leg is the slice's time on one route: the slice itself, or an entry of its `earlier`.
-- Takes  `net`, a `SliceRecord`, one of its legs, a latency, which is infinite for a loss, and the
--        time at which it was measured.
-- Gives  note(), note_histogram()

local activity = require('activity')
local layout = require('layout')
local reviews = require('reviews')
local sampling = require('sampling')
local sla = require('sla')
local slices = require('slices')
local trend = require('trend')
local witnesses = require('witnesses')

local account = {}

-- Add to a count, which may be nil, and cap the result at the largest tally that is stored.
local function capped_sum(count, more) return math.min((count or 0) + more, layout.MOST_TALLY) end

-- Count a `HistogramRecord`'s samples and misses against a target. The result, called `seen`, has
-- the histogram's `edges_ms`, `counts` and `beyond`, and the totals `samples`, `misses`, `answers`
-- and `sum_ms`. An answer is a sample that lies in a bucket, and counts as that bucket's edge.
local function summed_up(histogram, target_ms)
  local unanswered = histogram.beyond + histogram.lost
  local seen = {
    edges_ms = histogram.edges_ms, counts = histogram.counts, beyond = histogram.beyond,
    samples = unanswered, misses = unanswered, answers = 0, sum_ms = 0,
  }
  for i, edge_ms in ipairs(histogram.edges_ms) do
    local samples = histogram.counts[i]
    seen.samples, seen.answers = seen.samples + samples, seen.answers + samples
    seen.sum_ms = seen.sum_ms + samples * edge_ms
    if edge_ms > target_ms then seen.misses = seen.misses + samples end
  end
  return seen
end

local function as_histogram(sample_ms)
  if sample_ms == math.huge then return {edges_ms = {}, counts = {}, beyond = 0, lost = 1} end
  return {edges_ms = {sample_ms}, counts = {1}, beyond = 0, lost = 0}
end

-- Add samples to the network's totals and to its activity.
local function tally(net, slice, seen)
  local met = seen.samples - seen.misses
  net.meta.samples = capped_sum(net.meta.samples, seen.samples)
  net.meta.misses = capped_sum(net.meta.misses, seen.misses)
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

-- Add samples to a slice's account, SLA row and trend, and call for a review if they warrant one.
local function count(net, slice, leg, seen, time_ms)
  sla.add_samples(net, slice, time_ms, seen)
  trend.add(net, slice, seen)
  slice.samples = capped_sum(slice.samples, seen.samples)
  if seen.misses > 0 then slice.misses = capped_sum(slice.misses, seen.misses) end
  tally(net, slice, seen)
  if leg ~= slice or not slice.promised then return end

  local was_calm = (slice.on_chain or 0) >= layout.CALM_SAMPLES
  slice.on_chain = capped_sum(slice.on_chain, seen.samples)
  if not was_calm and slice.on_chain >= layout.CALM_SAMPLES then
    reviews.if_unsettled(net, slice)
  end
  local latest = math.min(seen.samples, layout.RECENT_SAMPLES)
  local miss_bits = 2 ^ math.floor(latest * seen.misses / seen.samples + 0.5) - 1
  slice.recent = (2 ^ latest * (slice.recent or 0) + miss_bits) % 2 ^ layout.RECENT_SAMPLES
  local has_settled = slice.protection or not slice.moves or slice.on_chain >= layout.RECENT_SAMPLES
  if seen.misses > 0 and has_settled then reviews.soon(net, slice) end
end

-- Save an ended slice's counts before a late report changes them, for its last event to show.
local function keep_the_end(slice)
  if slice.ended_ms and not slice.at_end then
    slice.at_end = cmsgpack.unpack(cmsgpack.pack({
      samples = slice.samples or 0, misses = slice.misses, latest_ms = slice.latest_ms,
      second = slice.second,
    }))
  end
end

-- Count one report in a slice's account, and write the slice's record. `name` is the block that
-- reported, or nil for an end-to-end report. If the report completes a sample that is new evidence
-- about the chain (see witnesses.lua), return that sample's latency.
function account.note(net, slice, leg, name, latency_ms, time_ms)
  keep_the_end(slice)
  local counted_ms, whole_ms = {latency_ms}, latency_ms
  if name then counted_ms, whole_ms = sampling.hear(net, slice, leg, name, latency_ms) end
  for _, sample_ms in ipairs(counted_ms) do
    count(net, slice, leg, summed_up(as_histogram(sample_ms), slice.latency_ms), time_ms)
  end
  local teaches = whole_ms and witnesses.count_as_evidence(net, leg, 1)
  slices.write(net, slice)
  return teaches and whole_ms or nil
end

-- Count an end-to-end histogram in a slice's account, and write the slice's record. Return whether
-- the histogram is new evidence about the chain.
function account.note_histogram(net, slice, leg, histogram, time_ms)
  keep_the_end(slice)
  local seen = summed_up(histogram, slice.latency_ms)
  count(net, slice, leg, seen, time_ms)
  local teaches = witnesses.count_as_evidence(net, leg, seen.samples)
  slices.write(net, slice)
  return teaches
end

return account
