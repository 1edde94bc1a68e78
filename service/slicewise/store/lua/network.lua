-- Shared by all scripts: open a network, and write back what changed.
-- `key` and FORMAT come from keys.py. ARGV[1] is one MessagePack map; later ones are block states.

local args = cmsgpack.unpack(ARGV[1])
local clock = redis.call('TIME')
local now_ms = clock[1] * 1000 + math.floor(clock[2] / 1000)

local COUNTERS = {
  'config', 'revision', 'journal', 'checkpoint', 'events', 'serial', 'active', 'placed', 'refused',
  'report_ids', 'streams', 'fronts', 'at_risk', 'slice_reports',
}
local meta, usage, changed_usage, changed = {}, {}, {}, false

-- Lua would write a large number in exponent form.
local function whole(number) return string.format('%.0f', number) end

local function reply(value, ...) return {cmsgpack.pack(value), ...} end

local function open_network()
  local found = redis.call('HMGET', key.meta, 'format', 'incarnation', unpack(COUNTERS))
  if found[1] and tonumber(found[1]) > FORMAT then error({err = 'TOONEW ' .. found[1]}) end
  meta.incarnation = found[2] or nil
  for i, name in ipairs(COUNTERS) do meta[name] = tonumber(found[i + 2]) or 0 end
  local blocks = redis.call('HGETALL', key.blocks)
  for i = 1, #blocks, 2 do usage[blocks[i]] = cmsgpack.unpack(blocks[i + 1]) end
  return meta.incarnation ~= nil
end

local function set_block(name, capacity_bps, state)
  local block = usage[name] or {reserved_bps = 0, slices = 0, busy_since_ms = 0}
  block.capacity_bps = capacity_bps
  if state then
    redis.call('HSET', key.states, name, state)
    block.folded = meta.journal -- a new state must skip the reports that came before it
  end
  usage[name], changed_usage[name] = block, true
end

local function save_network()
  meta.revision = meta.revision + 1
  local fields = {'format', FORMAT, 'incarnation', meta.incarnation}
  for _, name in ipairs(COUNTERS) do
    fields[#fields + 1] = name
    fields[#fields + 1] = whole(meta[name])
  end
  redis.call('HSET', key.meta, unpack(fields))
  for name in pairs(changed_usage) do
    redis.call('HSET', key.blocks, name, cmsgpack.pack(usage[name]))
  end
end

-- Store the states that a worker has folded up to `position`, and drop the entries behind them.
local function save_checkpoint(position, names, first_state)
  if #names == 0 or position <= meta.checkpoint or position > meta.journal then return end
  for i, name in ipairs(names) do
    redis.call('HSET', key.states, name, ARGV[first_state + i - 1])
    usage[name].folded, changed_usage[name] = position, true
  end
  redis.call('LTRIM', key.journal, position - meta.checkpoint, -1)
  meta.checkpoint, changed = position, true
end
