-- Keep the load that slices reserve on each block, and check whether another slice fits.
-- A live slice reserves `load_bps` on each of its blocks, from its start until its end, if any.
-- The store keeps only totals. Which bookings overlap is known to the workers' calendars.
-- Takes  `net`, and a `SliceRecord` with the one that it replaces, which counts as room.
-- Gives  update(), nothing_ahead(), foresee_room(), foresee(), fits_now(), fits_beside_all()
-- Keys   blocks

local call = require('call')
local network = require('network')
local slices = require('slices')
local tenants = require('tenants')

local reservations = {}

-- Add a slice's reservations (sign 1), or take them back (sign -1).
function reservations.update(net, slice, sign)
  if not slices.is_live(slice) then return end
  net.meta[slice.state] = net.meta[slice.state] + sign
  if slice.preemptible then net.meta.preemptible = (net.meta.preemptible or 0) + sign end
  if slice.tenant then tenants.count(net, slice, sign) end
  for _, name in ipairs(slices.blocks_of(slice)) do
    local block = network.change_block(net, name)
    if slice.state == 'active' then
      if block.slices == 0 then block.busy_since_ms = call.now_ms end
      block.reserved_bps = block.reserved_bps + sign * slice.load_bps
      block.slices = block.slices + sign
    else
      block.booked_bps = (block.booked_bps or 0) + sign * slice.load_bps
      block.bookings = (block.bookings or 0) + sign
      if block.bookings == 0 then block.booked_bps, block.bookings = nil, nil end
    end
  end
end

-- Return an empty `ahead`: a table of what the earlier steps of a proposal would change. Later
-- steps are judged against it, since no step is carried out until all have passed.
function reservations.nothing_ahead()
  return {slices = 0, active = {}, booked = {}, tenants = {}}
end

-- Note in `ahead` a reservation that a step would add (sign 1), or take back (sign -1).
function reservations.foresee_room(ahead, slice, sign)
  local by_block = ahead[slice.state]
  for _, name in ipairs(slices.blocks_of(slice)) do
    by_block[name] = (by_block[name] or 0) + sign * slice.load_bps
  end
end

-- Note in `ahead` a slice that a step would add (sign 1), or remove (sign -1). This covers its
-- reservations, as foresee_room() does, and also the count of slices and its tenant's totals.
function reservations.foresee(ahead, slice, sign)
  reservations.foresee_room(ahead, slice, sign)
  ahead.slices = ahead.slices + sign
  if slice.tenant then
    ahead.tenants[slice.tenant] = ahead.tenants[slice.tenant] or {}
    table.insert(ahead.tenants[slice.tenant], {slice, sign})
  end
end

local function fits(net, slice, replaced, ahead, with_bookings)
  local is_counted = replaced and (with_bookings or replaced.state == 'active')
  for _, name in ipairs(slices.blocks_of(slice)) do
    local block = network.block(net, name)
    local taken_bps = block.reserved_bps + (ahead.active[name] or 0)
    if with_bookings then
      taken_bps = taken_bps + (block.booked_bps or 0) + (ahead.booked[name] or 0)
    end
    if is_counted and slices.passes_through(replaced, name) then
      taken_bps = taken_bps - replaced.load_bps
    end
    if taken_bps + slice.load_bps > block.capacity_bps then return false end
  end
  return true
end

-- Return whether a slice fits beside the active slices. A booking needs no room now, so it passes.
function reservations.fits_now(net, slice, replaced, ahead)
  return slice.state == 'booked' or fits(net, slice, replaced, ahead, false)
end

-- Return whether a slice would fit even if every live slice overlapped it.
function reservations.fits_beside_all(net, slice, replaced, ahead)
  return fits(net, slice, replaced, ahead, true)
end

return reservations
