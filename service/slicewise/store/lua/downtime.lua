-- The time that a slice has spent with no working chain.
-- No outage rewrites its slices at once. A block keeps the periods in which it was down, called
-- spells, until sweep.lua has counted them. Whoever reads or replaces a slice counts them sooner.
-- Takes  `net`, and a `SliceRecord`.
-- Gives  is_down(), has_ended_spells(), count(), counted()

local call = require('call')
local network = require('network')
local slices = require('slices')

local downtime = {}

local NO_HEALTH = {spells = {}}

local function health_of(net, name)
  local block = network.block(net, name)
  return block and block.health or NO_HEALTH
end

-- Whether any block of a slice's chains, or of another route, is down.
function downtime.is_down(net, route)
  if (net.meta.blocks_down or 0) == 0 then return false end
  for _, name in ipairs(slices.blocks_of(route)) do
    if health_of(net, name).down_since_ms then return true end
  end
  return false
end

local function uncounted_from_ms(slice)
  local last_leg = slice.earlier and slice.earlier[#slice.earlier]
  local joined_ms = last_leg and last_leg.until_ms or slice.created_ms
  return math.max(joined_ms, slice.starts_ms or 0, slice.counted_ms or 0)
end

function downtime.has_ended_spells(net, slice)
  for _, name in ipairs(slices.blocks_of(slice)) do
    local spells = health_of(net, name).spells
    if #spells > 0 and spells[#spells].until_ms > uncounted_from_ms(slice) then return true end
  end
  return false
end

-- The length of the time, within a period, in which each of the chains had a block down.
local function all_down_ms(net, chains, from_ms, until_ms)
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
  local total_ms = 0
  for i, edge in ipairs(edges) do
    local was_dark = math.min(unpack(blocks_down)) > 0
    if was_dark then total_ms = total_ms + edge.at_ms - edges[i - 1].at_ms end
    blocks_down[edge.chain] = blocks_down[edge.chain] + edge.step
  end
  return total_ms
end

local function has_spells_to_count(net) return (net.meta.blocks_down or 0) > 0 or net.meta.sweep end

-- Bring the record's `outage_ms` up to a time, in place.
function downtime.count(net, slice, until_ms)
  if slice.state ~= 'active' then return end
  until_ms = math.min(until_ms, slice.expires_ms or math.huge)
  local more_ms = has_spells_to_count(net)
    and all_down_ms(net, {slice.blocks, slice.backup}, uncounted_from_ms(slice), until_ms) or 0
  if more_ms > 0 then slice.outage_ms = (slice.outage_ms or 0) + more_ms end
  if slice.outage_ms then slice.counted_ms = math.max(until_ms, slice.counted_ms or 0) end
end

-- The same for a reader: a packed record, as of now.
function downtime.counted(net, packed)
  if not (packed and has_spells_to_count(net)) then return packed end
  local slice = cmsgpack.unpack(packed)
  downtime.count(net, slice, call.now_ms)
  return cmsgpack.pack(slice)
end

return downtime
