-- A live slice reserves `load_bps` on each of its blocks, from its start until its end, if any.
-- Takes  `net`, and a `SliceRecord` or a block's name.
-- Gives  update(), peak_bps(), fits()
-- Keys   blocks; reads starts, expiries and slices

local call = require('call')
local network = require('network')
local slices = require('slices')

local reservations = {}

-- Add a slice's reservations (sign 1), or take them back (sign -1).
function reservations.update(net, slice, sign)
  if not slices.is_live(slice) then return end
  local is_active = slice.state == 'active'
  if is_active then net.meta.active = net.meta.active + sign end
  for _, name in ipairs(slice.blocks) do
    local block = network.change_block(net, name)
    if is_active then
      if block.slices == 0 then block.busy_since_ms = call.now_ms end
      block.reserved_bps = block.reserved_bps + sign * slice.load_bps
      block.slices = block.slices + sign
    else
      block.booked_bps = (block.booked_bps or 0) + sign * slice.load_bps
      block.bookings = (block.bookings or 0) + sign
    end
  end
end

-- How a block's reserved load will step up and down, by time. It walks the network's timers.
local function steps_before(net, name, end_ms, left_out)
  local steps_bps = {}
  local function step(at_ms, bps) steps_bps[at_ms] = (steps_bps[at_ms] or 0) + bps end
  local limit = end_ms and '(' .. call.whole(end_ms) or '+inf'
  for _, timers in ipairs({net.key.starts, net.key.expiries}) do
    for _, id in ipairs(redis.call('ZRANGE', timers, 0, limit, 'BYSCORE')) do
      local slice = not (left_out and id == left_out.id) and slices.read(net, id)
      if slices.passes_through(slice, name) then
        if slice.state == 'booked' then step(slice.starts_ms, slice.load_bps) end
        if slice.expires_ms then step(slice.expires_ms, -slice.load_bps) end
      end
    end
  end
  return steps_bps
end

-- The most that is reserved on a block at any instant from start_ms, and before end_ms if given.
function reservations.peak_bps(net, name, start_ms, end_ms, left_out)
  local block = network.block(net, name)
  local level_bps = block.reserved_bps
  if slices.passes_through(left_out, name) and left_out.state == 'active' then
    level_bps = level_bps - left_out.load_bps
  end
  -- With nothing booked, the load can only fall from here on.
  if (block.bookings or 0) == 0 and start_ms <= call.now_ms then return level_bps end

  local steps_bps, times_ms = steps_before(net, name, end_ms, left_out), {}
  for at_ms in pairs(steps_bps) do times_ms[#times_ms + 1] = at_ms end
  table.sort(times_ms)
  local peak_bps = level_bps
  for _, at_ms in ipairs(times_ms) do
    level_bps = level_bps + steps_bps[at_ms]
    peak_bps = at_ms <= start_ms and level_bps or math.max(peak_bps, level_bps)
  end
  return peak_bps
end

-- Is there room for a slice throughout its period? What it replaces counts as room.
function reservations.fits(net, slice, replaced)
  local start_ms = math.max(slice.starts_ms or 0, call.now_ms)
  for _, name in ipairs(slice.blocks) do
    local block = network.block(net, name)
    local most_bps = block.capacity_bps - slice.load_bps
    if block.reserved_bps + (block.booked_bps or 0) > most_bps
      and reservations.peak_bps(net, name, start_ms, slice.expires_ms, replaced) > most_bps then
      return false
    end
  end
  return true
end

return reservations
