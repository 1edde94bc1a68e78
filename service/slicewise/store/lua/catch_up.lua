-- Gather what a worker's view lacks. The cost follows what has changed, not the network's size.
-- Takes  `net`, and the `Meta` of the worker's view; nil if that view must be built anew.
-- Gives  a function that returns the attachments `blocks`, `groups`, `states` and `journal`.
-- Keys   reads changed_blocks, changed_groups, blocks, groups and states

local call = require('call')
local journal = require('journal')
local network = require('network')

-- Past this many bytes, only a state's name is sent, and the worker reads it in a further call.
local STATE_BYTES = 64 * 2 ^ 20

-- Return the entries of a hash that have changed since the view, as alternating names and packed
-- values. A value is false if its entry has been deleted.
local function changed_since(net, known, index, hash)
  if not known then return redis.call('HGETALL', hash) end
  local found = {}
  if known.commit == net.meta.commit then return found end
  for i, name in ipairs(redis.call('ZRANGE', index, '(' .. call.whole(known.commit), '+inf',
      'BYSCORE')) do
    found[2 * i - 1], found[2 * i] = name, redis.call('HGET', hash, name)
  end
  return found
end

return function(net, known)
  local key, position, states = net.key, known and known.journal or -1, {}
  local blocks = changed_since(net, known, key.changed_blocks, key.blocks)
  local bytes = 0
  for i = 1, #blocks, 2 do
    if network.block(net, blocks[i]).folded > position then
      local state = bytes < STATE_BYTES and redis.call('HGET', key.states, blocks[i])
      bytes = bytes + (state and #state or 0)
      states[#states + 1] = blocks[i]
      states[#states + 1] = state
    end
  end
  return {
    blocks = blocks,
    groups = changed_since(net, known, key.changed_groups, key.groups),
    states = states,
    journal = journal.entries_after(net, position),
  }
end
