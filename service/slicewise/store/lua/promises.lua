-- An index of active promises, so that guarding them costs the same however many there are.
-- Promises with one chain and reliability form a group, sorted by target. Only two of a group
-- matter to a worker: the tightest that holds, and the loosest that is at risk.
-- Takes  `net`, and a `SliceRecord` or a group's name.
-- Gives  member_of(), id_of(), note(), wrongly_marked(), save_groups()
-- Keys   promises, groups

local promises = {}

local HOLDING, AT_RISK, PAST_BOTH = 'h', 'r', 'z'
local GROUP_LENGTH = 12
-- A member is its group, its mark and its target, and then its slice's id.
local POSITION = '>c' .. GROUP_LENGTH .. 'c1d' -- big-endian doubles sort by their bytes

local function position(group, mark, target_ms)
  return struct.pack(POSITION, group, mark, target_ms)
end

local function fields_of(member)
  local group, _, target_ms, rest = struct.unpack(POSITION, member)
  return {group = group, target_ms = target_ms, id = member:sub(rest)}
end

function promises.id_of(member) return fields_of(member).id end

function promises.member_of(slice)
  local name = table.concat(slice.blocks, '\t') .. string.format('\t%.17g', slice.promised)
  local mark = slice.at_risk and AT_RISK or HOLDING
  return position(redis.sha1hex(name):sub(1, GROUP_LENGTH), mark, slice.latency_ms) .. slice.id
end

-- Call this as a slice's member is added to the index (sign 1) or removed from it (sign -1).
function promises.note(net, slice, member, sign)
  if slice.at_risk then net.meta.at_risk = net.meta.at_risk + sign end
  net.changed_groups[member:sub(1, GROUP_LENGTH)] =
    {blocks = slice.blocks, reliability = slice.promised}
end

local function between(net, from, to, most)
  return redis.call('ZRANGE', net.key.promises, '[' .. from, '(' .. to, 'BYLEX', 'LIMIT', 0, most)
end

-- The ids whose mark is wrong, now that the group's chain can be promised no less than this.
function promises.wrongly_marked(net, group, lowest_ms, most)
  local ids = {}
  local function add(from, to)
    for _, member in ipairs(between(net, from, to, most - #ids)) do
      ids[#ids + 1] = promises.id_of(member)
    end
  end
  add(group .. HOLDING, position(group, HOLDING, lowest_ms))
  add(position(group, AT_RISK, lowest_ms), group .. PAST_BOTH)
  return ids
end

function promises.save_groups(net)
  for name, group in pairs(net.changed_groups) do
    local tightest = between(net, name .. HOLDING, name .. AT_RISK, 1)[1]
    local loosest = redis.call('ZRANGE', net.key.promises, '(' .. name .. PAST_BOTH,
      '[' .. name .. AT_RISK, 'BYLEX', 'REV', 'LIMIT', 0, 1)[1]
    group.holding_ms = tightest and fields_of(tightest).target_ms
    group.at_risk_ms = loosest and fields_of(loosest).target_ms
    if tightest or loosest then
      redis.call('HSET', net.key.groups, name, cmsgpack.pack(group))
    else
      redis.call('HDEL', net.key.groups, name)
    end
  end
end

return promises
