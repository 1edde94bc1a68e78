-- Keep the sorted sets that index slices. A slice's entries follow from its record alone, so the
-- indexes can be checked against the records.
-- Takes  `net` and a `SliceRecord`.
-- Gives  update(), missing_from(), stray_id()
-- Keys   starts, booked, active, expiries, ended, promises, tenant_slices

local call = require('call')
local promises = require('promises')
local slices = require('slices')
local tenants = require('tenants')

local indexes = {}

-- Call visit(index, score, member) for each entry that the slice should have.
local function each_entry(slice, visit)
  if slice.state == 'booked' then
    visit('starts', slice.starts_ms, slice.id)
    visit('booked', slice.serial, slice.id)
  elseif slice.state == 'active' then
    visit('active', slice.serial, slice.id)
    if slice.expires_ms then visit('expiries', slice.expires_ms, slice.id) end
    if slice.promised then visit('promises', 0, promises.member_of(slice)) end
  else
    visit('ended', slice.serial, slice.id)
  end
  if slice.tenant then visit('tenant_slices', 0, tenants.member_of(slice)) end
end

-- Add a slice's entries (sign 1), or remove them (sign -1). This also counts the slices at risk.
function indexes.update(net, slice, sign)
  if slice.state == 'active' and slices.is_at_risk(slice) then
    net.meta.at_risk = net.meta.at_risk + sign
  end
  each_entry(slice, function(index, score, member)
    if sign > 0 then
      redis.call('ZADD', net.key[index], call.whole(score), member)
    else
      redis.call('ZREM', net.key[index], member)
    end
    if index == 'promises' then promises.note(net, slice, member) end
  end)
end

-- Return the names of the indexes in which the slice's entry is absent or has the wrong score.
function indexes.missing_from(net, slice)
  local missing = {}
  each_entry(slice, function(index, score, member)
    if tonumber(redis.call('ZSCORE', net.key[index], member)) ~= score then
      missing[#missing + 1] = index
    end
  end)
  return missing
end

-- Return the slice id in an index's member if that entry should not be there, and otherwise nil.
function indexes.stray_id(net, index, member)
  local owner = ({promises = promises, tenant_slices = tenants})[index]
  local id = owner and owner.id_of(member) or member
  local slice, belongs = slices.read(net, id), false
  if slice then
    each_entry(slice, function(own_index, _, own_member)
      belongs = belongs or (own_index == index and own_member == member)
    end)
  end
  return not belongs and id or nil
end

return indexes
