-- Decide which of a slice's samples are new evidence about its chain.
-- Slices on one chain see the same delays, so their simultaneous samples must count only once. A
-- chain therefore has a clock, which counts the samples that it has been taught, and each slice
-- has its own position on that clock. A sample is new if it takes the slice past the clock.
-- A pair of chains counts as one more chain.
-- Takes  `net`, a leg of a slice (see account.lua), and the number of samples that it reported.
-- Gives  count_as_evidence()
-- Keys   chain_clocks

local call = require('call')
local downtime = require('downtime')
local layout = require('layout')
local slices = require('slices')

local witnesses = {}

local CLOCKS_KEPT = 10000
-- A slice further behind the clock than this was not reporting at the same time as the leader.
local MOST_BEHIND = 100
local LAST_POSITION = layout.MOST_TALLY -- a clock that passes this starts again

-- Advance a slice by `count` samples on a clock. Return the slice's new position, and whether it
-- passed the clock, which then moves up to that position.
local function advance(net, name, position, count)
  local clock = tonumber(redis.call('HGET', net.key.chain_clocks, name))
  if not clock and redis.call('HLEN', net.key.chain_clocks) >= CLOCKS_KEPT then
    redis.call('UNLINK', net.key.chain_clocks)
  end
  clock = clock and clock < LAST_POSITION and clock or 0
  position = math.max(math.min(position, clock), clock - math.max(MOST_BEHIND, count)) + count
  if position > clock then redis.call('HSET', net.key.chain_clocks, name, call.whole(position)) end
  return position, position > clock
end

-- Return whether at least half of a leg's recent samples were misses.
local function misses_half_recently(leg)
  local misses, bits = 0, leg.recent or 0
  while bits > 0 do misses, bits = misses + bits % 2, math.floor(bits / 2) end
  return 2 * misses >= layout.RECENT_SAMPLES
end

-- Advance a leg by `count` samples on its chain's clocks, and return whether those samples are new
-- evidence. This changes the leg and the stored clocks, so call it only once for each report.
function witnesses.count_as_evidence(net, leg, count)
  if downtime.is_out(net, leg) then return false end -- an outage is no part of a chain's latency
  local chain = call.whole(slices.route_number(leg))
  local is_new, is_new_trouble
  leg.chain_clock, is_new = advance(net, chain, leg.chain_clock or math.huge, count)
  -- The leading slice may be meeting its target while this slice is not. So the slices that keep
  -- missing have a second clock, and the samples of one of them always count.
  if misses_half_recently(leg) then
    leg.trouble_clock, is_new_trouble = advance(net, chain .. '!', leg.trouble_clock or 0, count)
  end
  return is_new or is_new_trouble
end

return witnesses
