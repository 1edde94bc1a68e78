-- An index of active promises, so that guarding them costs the same however many there are.
-- Promises with one route, reliability and class of load form a group, sorted by target. Two
-- promises decide for the whole group: the tightest that holds, and the loosest that is at risk.
-- A promise's mark says which of those two states it is in: holding, or at risk.
-- Takes  `net`, and a `SliceRecord` or a group's name.
-- Gives  member_of(), id_of(), note(), touch(), wrongly_marked(), save_groups()
-- Keys   promises, groups

local slices = require('slices')

local promises = {}

local HOLDING, AT_RISK, PAST_BOTH = 'h', 'r', 'z'
local GROUP_LENGTH = 12
-- A member is its group, its mark and its target, and then its slice's id.
local POSITION = '>c' .. GROUP_LENGTH .. 'c1d' -- big-endian doubles sort by their bytes

-- Return the part of an index member that comes before the slice's id, and that decides its order.
local function position(group, mark, target_ms)
  return struct.pack(POSITION, group, mark, target_ms)
end

local function fields_of(member)
  local group, _, target_ms, rest = struct.unpack(POSITION, member)
  return {group = group, target_ms = target_ms, id = member:sub(rest)}
end

function promises.id_of(member) return fields_of(member).id end

function promises.member_of(slice)
  local name = slices.route_name(slice) .. string.format('\t%.17g', slice.promised)
  if slice.load_class then name = name .. '\t' .. slice.load_class end
  local mark = slice.at_risk and AT_RISK or HOLDING
  return position(redis.sha1hex(name):sub(1, GROUP_LENGTH), mark, slice.latency_ms) .. slice.id
end

local function widen(group, load_mbps)
  group.low_mbps = math.min(group.low_mbps or load_mbps, load_mbps)
  group.high_mbps = math.max(group.high_mbps or load_mbps, load_mbps)
end

-- Return a group, and have this commit save it again. Return nil if there is no such group.
function promises.touch(net, name)
  local packed = not net.changed_groups[name] and redis.call('HGET', net.key.groups, name)
  if packed then net.changed_groups[name], net.changed = cmsgpack.unpack(packed), true end
  return net.changed_groups[name]
end

-- Have this commit save a slice's group, and create the group if it is new. Call this whenever the
-- slice's member is added to the index or removed from it.
function promises.note(net, slice, member)
  local name = member:sub(1, GROUP_LENGTH)
  local group = promises.touch(net, name)
    or {blocks = slice.blocks, backup = slice.backup, reliability = slice.promised}
  net.changed_groups[name] = group
  widen(group, slice.load_mbps)
end

local function between(net, from, to, most)
  return redis.call('ZRANGE', net.key.promises, '[' .. from, '(' .. to, 'BYLEX', 'LIMIT', 0, most)
end

-- Return the ids of up to `most` slices in a group whose marks must change. They are the slices
-- that are marked as holding with a target below `marks.falls_below_ms`, and the slices that are
-- marked as at risk with a target of `marks.recovers_from_ms` or more.
function promises.wrongly_marked(net, group, marks, most)
  local ids = {}
  local function add(from, to)
    for _, member in ipairs(between(net, from, to, most - #ids)) do
      ids[#ids + 1] = promises.id_of(member)
    end
  end
  add(group .. HOLDING, position(group, HOLDING, marks.falls_below_ms or 0))
  add(position(group, AT_RISK, marks.recovers_from_ms or math.huge), group .. PAST_BOTH)
  return ids
end

local function targets_ms(members)
  local found = {}
  for i, member in ipairs(members) do found[i] = fields_of(member).target_ms end
  return unpack(found)
end

-- Write each changed group's `PromiseGroup`, or delete the group if it is empty. The record holds
-- the tightest target that holds and the loosest that is at risk. It also holds the next target
-- after each, so that a slice that is being changed is not blocked by its own promise.
function promises.save_groups(net)
  for name, group in pairs(net.changed_groups) do
    local tightest = between(net, name .. HOLDING, name .. AT_RISK, 2)
    local loosest = redis.call('ZRANGE', net.key.promises, '(' .. name .. PAST_BOTH,
      '[' .. name .. AT_RISK, 'BYLEX', 'REV', 'LIMIT', 0, 2)
    group.holding_ms, group.next_holding_ms = targets_ms(tightest)
    group.at_risk_ms, group.next_at_risk_ms = targets_ms(loosest)
    group.holding_id = tightest[1] and promises.id_of(tightest[1])
    group.at_risk_id = loosest[1] and promises.id_of(loosest[1])
    local first = tightest[1] or loosest[1]
    if first then
      if not group.low_mbps then -- format 1 kept no loads
        widen(group, slices.read(net, promises.id_of(first)).load_mbps)
      end
      redis.call('HSET', net.key.groups, name, cmsgpack.pack(group))
    else
      redis.call('HDEL', net.key.groups, name)
    end
  end
end

return promises
