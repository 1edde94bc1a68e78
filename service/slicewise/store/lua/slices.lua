-- Read and write slices' records, and answer questions about a record.
-- Takes  `net`, and an id or a `SliceRecord`.
-- Gives  records in the current format, whichever format wrote them.
-- Keys   slices

local slices = {}

local FORMAT_1_LOST = -2

function slices.domain_of(block) return block:match('^[^/]*') end

-- Return a packed record in the current format.
-- Format 1 kept the latest reports in a list, with negative numbers for none and for a loss.
local function upgraded(packed)
  if not (packed and packed:find('reported_ms', 1, true)) then return packed end
  local slice = cmsgpack.unpack(packed)
  for hop, ms in ipairs(slice.reported_ms or {}) do
    if ms >= 0 or ms == FORMAT_1_LOST then
      slice.latest_ms = slice.latest_ms or {}
      slice.latest_ms[slices.domain_of(slice.blocks[hop])] = ms >= 0 and ms or 'lost'
    end
  end
  slice.reported_ms = nil
  return cmsgpack.pack(slice)
end

function slices.packed(net, id)
  return upgraded(redis.call('HGET', net.key.slices, id)) or nil
end

function slices.read(net, id)
  local packed = slices.packed(net, id)
  return packed and cmsgpack.unpack(packed)
end

-- Store a slice's record, and return it packed.
function slices.write(net, slice)
  local packed = cmsgpack.pack(slice)
  redis.call('HSET', net.key.slices, slice.id, packed)
  net.changed = true
  return packed
end

function slices.is_live(slice) return slice.state == 'active' or slice.state == 'booked' end

-- Return the blocks of a route's chains, each of them once. This matches `blocks_of` in records/.
function slices.blocks_of(slice)
  if not slice.backup then return slice.blocks end
  local blocks, seen = {}, {}
  for _, chain in ipairs({slice.blocks, slice.backup}) do
    for _, name in ipairs(chain) do
      if not seen[name] then blocks[#blocks + 1], seen[name] = name, true end
    end
  end
  return blocks
end

-- Return a string that is the same for two slices only if they have the same chains.
function slices.route_name(slice)
  local name = table.concat(slice.blocks, '\t')
  return slice.backup and name .. '\n' .. table.concat(slice.backup, '\t') or name
end

function slices.passes_through(slice, name)
  for _, block in ipairs(slice and slices.blocks_of(slice) or {}) do
    if block == name then return true end
  end
  return false
end

-- Return the number that labels a route's samples. It must match `route_number` in codec.py.
function slices.route_number(leg)
  local number = 0
  for _, chain in ipairs({leg.blocks, leg.backup}) do
    number = number + tonumber(redis.sha1hex(table.concat(chain, '\t')):sub(1, 8), 16)
  end
  return number % 2 ^ 32
end

function slices.revision(slice) return slice.revision or 1 end

-- Return whether a domain failed to set up the slice's current revision.
-- This must agree with `failed_blocks` in records/.
function slices.has_failed_setup(slice)
  if not slice.setup then return false end
  for _, answer in pairs(slice.setup) do
    if answer.state == 'failed' and answer.revision == slices.revision(slice) then return true end
  end
  return false
end

-- Return whether callers see a slice as at risk. The field `at_risk` is only its promise's mark.
function slices.is_at_risk(slice) return slice.at_risk or slices.has_failed_setup(slice) end

-- Return a shallow copy of a table, with some fields changed.
function slices.with(slice, changes)
  local copy = {}
  for name, value in pairs(slice) do copy[name] = value end
  for name, value in pairs(changes) do copy[name] = value end
  return copy
end

return slices
