-- Visit every active slice, a few in each turn, after a block or the network has changed.
-- Such changes are rare, so this costs less than an index of the slices on each block would.
-- A sweep counts the slices' downtime, and calls a review for each that may now want to move.
-- After a migration, it also gives each slice its first SLA row.
-- Takes  `net`.
-- Gives  begin(), keep_spell(), run()
-- Keys   reads active

local call = require('call')
local downtime = require('downtime')
local reviews = require('reviews')
local sla = require('sla')
local slices = require('slices')

local sweep = {}

-- Start a sweep, or ask for another after the one that is under way. Starting again at once would
-- let a flapping block starve the later slices. If every block is in service, no slice is stranded.
function sweep.begin(net)
  if net.meta.sweep then net.meta.sweep.again = true end
  net.meta.sweep, net.changed = net.meta.sweep or {after = 0}, true
  if downtime.any_out(net) then -- see `due` in reviews.lua
    net.meta.sweep.holding_since_ms = net.meta.sweep.holding_since_ms or call.now_ms
  else
    reviews.forget_stranded(net)
  end
end

-- Record a block's spell of downtime, which ends now. Drop the spells that a sweep has counted.
function sweep.keep_spell(net, health, from_ms)
  local spells = health.spells
  while spells[1] and spells[1].until_ms < (net.meta.swept_ms or 0) do table.remove(spells, 1) end
  if from_ms < call.now_ms then
    spells[#spells + 1] = {from_ms = from_ms, until_ms = call.now_ms}
  end
end

-- Visit the next `most` slices, if a sweep is under way.
function sweep.run(net, most)
  local state = net.meta.sweep
  if not state then return end
  if state.after == 0 then state.began_ms, state.again = call.now_ms, nil end
  local ids = redis.call('ZRANGE', net.key.active, '(' .. call.whole(state.after), '+inf',
    'BYSCORE', 'LIMIT', 0, most)
  for _, id in ipairs(ids) do
    local slice = slices.read(net, id)
    if downtime.has_ended_spells(net, slice) or not slice.sla_row then
      sla.ensure_row(net, slice)
      downtime.record(net, slice)
      slices.write(net, slice)
    end
    reviews.if_unsettled(net, slice)
    state.after = slice.serial
  end
  if #ids < most then
    net.meta.swept_ms, net.meta.sweep = state.began_ms, state.again and state or nil
    state.after = 0
  end
  net.changed = true
end

return sweep
