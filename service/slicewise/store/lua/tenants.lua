-- What each tenant holds: its totals, and an index of its slices.
-- Takes  `net`, and a tenant's name, a `SliceRecord` that has one, or a `Step` with a quota.
-- Gives  read(), write(), count(), next_serial(), member_of(), id_of(), page(), standing()
-- Keys   tenants; reads tenant_slices

local call = require('call')

local tenants = {}

-- A member is a tenant and its own serial number for a slice, and then that slice's id.
-- No name holds a \0, and big-endian doubles sort by their bytes.
local POSITION = '>sd'

-- Return a tenant's `TenantUsage`, which is blank if the tenant is new.
function tenants.read(net, name)
  local packed, uid = redis.call('HGET', net.key.tenants, name), net.meta.uid
  return packed and cmsgpack.unpack(packed) or {
    serial = 0, slices = 0, active_bps = 0, booked_bps = 0,
    events = 0, event_stamp = uid, trimmed = 0, trimmed_stamp = uid,
  }
end

function tenants.write(net, name, tenant)
  redis.call('HSET', net.key.tenants, name, cmsgpack.pack(tenant))
end

local function add(tenant, slice, sign)
  local total = slice.state .. '_bps'
  tenant.slices, tenant[total] = tenant.slices + sign, tenant[total] + sign * slice.load_bps
  return tenant
end

-- Add a live slice to its tenant's totals (sign 1), or take it back (sign -1).
function tenants.count(net, slice, sign)
  tenants.write(net, slice.tenant, add(tenants.read(net, slice.tenant), slice, sign))
end

function tenants.next_serial(net, name)
  local tenant = tenants.read(net, name)
  tenant.serial = tenant.serial + 1
  tenants.write(net, name, tenant)
  return tenant.serial
end

function tenants.member_of(slice)
  return struct.pack(POSITION, slice.tenant, slice.tenant_serial) .. slice.id
end

function tenants.id_of(member) return member:sub(select(3, struct.unpack(POSITION, member))) end

-- Return the ids of up to `count` of a tenant's slices whose `tenant_serial` is above `after`.
function tenants.page(net, name, after, count)
  local ids = redis.call('ZRANGE', net.key.tenant_slices,
    '[' .. struct.pack(POSITION, name, after + 1), '(' .. name .. '\1', 'BYLEX', 'LIMIT', 0, count)
  for i, member in ipairs(ids) do ids[i] = tenants.id_of(member) end
  return ids
end

-- Judge a step against its tenant's quota, by the tenant's totals. Return 'fits', 'over', or
-- 'unsure' if the answer depends on which slices overlap. With 'over', also return the room that is
-- left, unless the tenant has too many slices.
function tenants.standing(net, step, replaced, ahead)
  local quota = step.quota
  local tenant = tenants.read(net, quota.tenant)
  for _, earlier in ipairs(ahead.tenants[quota.tenant] or {}) do add(tenant, unpack(earlier)) end
  if not replaced and tenant.slices >= call.args.settings.tenant_slices then return 'over' end
  local room_bps = (quota.most_bps or math.huge) - tenant.active_bps - tenant.booked_bps
    + (replaced and replaced.load_bps or 0)
  if quota.load_bps <= room_bps then return 'fits' end
  if step.by_calendar or tenant.booked_bps > 0 then return 'unsure' end
  return 'over', math.max(room_bps, 0)
end

return tenants
