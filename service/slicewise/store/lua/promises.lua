-- An index of active promises, so that guarding them costs the same however many there are.
-- Promises with one chain and reliability form a group, sorted by target. Only its two fronts
-- matter to a worker: the tightest promise that holds, and the loosest that is at risk.

local HOLDING, AT_RISK = 'h', 'r'
local changed_groups = {}

local function group_of(slice)
  local name = table.concat(slice.blocks, '\t') .. string.format('\t%.17g', slice.promised)
  return redis.sha1hex(name):sub(1, 12)
end

-- Big-endian doubles sort by their bytes.
local function position(group, standing, target_ms)
  return group .. standing .. struct.pack('>d', target_ms)
end

local function target_of(member) return member and (struct.unpack('>d', member, 14)) end

local function id_of(member) return member:sub(22) end

local function index_promise(slice, sign)
  if not slice.promised then return end
  local group = group_of(slice)
  local member = position(group, slice.at_risk and AT_RISK or HOLDING, slice.latency_ms) .. slice.id
  if sign > 0 then
    redis.call('ZADD', key.promises, 0, member)
  else
    redis.call('ZREM', key.promises, member)
  end
  if slice.at_risk then meta.at_risk = meta.at_risk + sign end
  changed_groups[group] = {group = group, blocks = slice.blocks, reliability = slice.promised}
end

local function promises_between(from, to, most)
  return redis.call('ZRANGE', key.promises, '[' .. from, '(' .. to, 'BYLEX', 'LIMIT', 0, most)
end

local function save_fronts()
  for group, front in pairs(changed_groups) do
    front.holding_ms = target_of(promises_between(group .. HOLDING, group .. AT_RISK, 1)[1])
    front.at_risk_ms = target_of(redis.call('ZRANGE', key.promises, '(' .. group .. 'z',
      '[' .. group .. AT_RISK, 'BYLEX', 'REV', 'LIMIT', 0, 1)[1])
    if front.holding_ms or front.at_risk_ms then
      redis.call('HSET', key.fronts, group, cmsgpack.pack(front))
    else
      redis.call('HDEL', key.fronts, group)
    end
    meta.fronts = meta.fronts + 1
  end
end
