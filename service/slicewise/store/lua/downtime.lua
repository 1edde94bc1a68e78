-- Count the time that a slice has spent with no working chain.
-- An outage does not rewrite its slices at once. A block keeps the periods in which it was down,
-- called spells, until sweep.lua has counted them. Reading or replacing a slice counts them sooner.
-- Takes  `net`, and a `SliceRecord`.
-- Gives  any_out(), is_out(), has_ended_spells(), may_be_uncounted(), periods(), count(),
--        record(), counted()

local call = require('call')
local network = require('network')
local sla = require('sla')
local slices = require('slices')

local downtime = {}

local NO_HEALTH = {spells = {}}

local function health_of(net, name)
  local block = network.block(net, name)
  return block and block.health or NO_HEALTH
end

-- Return whether any block of the network is out of service: down, or closed for maintenance.
function downtime.any_out(net)
  return (net.meta.blocks_down or 0) + (net.meta.blocks_closed or 0) > 0
end

-- Return whether any block of a route is out of service. `route` is a slice, or any other table
-- that has `blocks` and perhaps `backup`. One such block is enough, even if the other chain works.
function downtime.is_out(net, route)
  if not downtime.any_out(net) then return false end
  for _, name in ipairs(slices.blocks_of(route)) do
    local block = network.block(net, name)
    if block and block.is_closed or health_of(net, name).down_since_ms then return true end
  end
  return false
end

local function uncounted_from_ms(slice)
  local last_leg = slice.earlier and slice.earlier[#slice.earlier]
  local joined_ms = last_leg and last_leg.until_ms or slice.created_ms
  return math.max(joined_ms, slice.starts_ms or 0, slice.counted_ms or 0)
end

-- Return whether any of a slice's blocks has a finished spell that the slice has not counted.
function downtime.has_ended_spells(net, slice)
  for _, name in ipairs(slices.blocks_of(slice)) do
    local spells = health_of(net, name).spells
    if #spells > 0 and spells[#spells].until_ms > uncounted_from_ms(slice) then return true end
  end
  return false
end

-- Return the parts of a period in which each of the chains had a block down.
local function all_down(net, chains, from_ms, until_ms)
  local edges, blocks_down = {}, {}
  local function add(chain, spell_from_ms, spell_until_ms)
    local first_ms, last_ms = math.max(spell_from_ms, from_ms), math.min(spell_until_ms, until_ms)
    if first_ms >= last_ms then return end
    edges[#edges + 1] = {at_ms = first_ms, chain = chain, step = 1}
    edges[#edges + 1] = {at_ms = last_ms, chain = chain, step = -1}
  end
  for chain, names in ipairs(chains) do
    blocks_down[chain] = 0
    for _, name in ipairs(names) do
      local health = health_of(net, name)
      for _, spell in ipairs(health.spells) do add(chain, spell.from_ms, spell.until_ms) end
      if health.down_since_ms then add(chain, health.down_since_ms, until_ms) end
    end
  end
  table.sort(edges, function(a, b) return a.at_ms < b.at_ms end)
  local periods = {}
  for i, edge in ipairs(edges) do
    local was_dark = math.min(unpack(blocks_down)) > 0
    if was_dark and edge.at_ms > edges[i - 1].at_ms then
      periods[#periods + 1] = {from_ms = edges[i - 1].at_ms, until_ms = edge.at_ms}
    end
    blocks_down[edge.chain] = blocks_down[edge.chain] + edge.step
  end
  return periods
end

-- Return whether any slice may have downtime that its stored record lacks.
function downtime.may_be_uncounted(net) return (net.meta.blocks_down or 0) > 0 or net.meta.sweep end

-- Return the periods of outage, up to a time, that the record's `outage_ms` does not hold yet.
function downtime.periods(net, slice, until_ms)
  if slice.state ~= 'active' or not downtime.may_be_uncounted(net) then return {} end
  until_ms = math.min(until_ms, slice.expires_ms or math.huge)
  return all_down(net, {slice.blocks, slice.backup}, uncounted_from_ms(slice), until_ms)
end

-- Bring the record's `outage_ms` up to a time, in place. Nothing is written.
function downtime.count(net, slice, until_ms)
  if slice.state ~= 'active' then return end
  for _, period in ipairs(downtime.periods(net, slice, until_ms)) do
    slice.outage_ms = (slice.outage_ms or 0) + period.until_ms - period.from_ms
  end
  until_ms = math.min(until_ms, slice.expires_ms or math.huge)
  if slice.outage_ms then slice.counted_ms = math.max(until_ms, slice.counted_ms or 0) end
end

-- Add a slice's outages up to now to its record and its SLA row. The caller must write the record.
function downtime.record(net, slice)
  sla.add_outage(net, slice, downtime.periods(net, slice, call.now_ms))
  downtime.count(net, slice, call.now_ms)
end

-- Return a packed record with its outages counted up to now, for a read. Nothing is written.
function downtime.counted(net, packed)
  if not (packed and downtime.may_be_uncounted(net)) then return packed end
  local slice = cmsgpack.unpack(packed)
  downtime.count(net, slice, call.now_ms)
  return cmsgpack.pack(slice)
end

return downtime
