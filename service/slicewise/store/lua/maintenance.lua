-- Close a block shortly before each of its maintenance windows, and open it again afterwards.
-- Slices leave a closed block as they leave one that is down, but no outage is counted.
-- Takes  `net`. A block's `windows` come from the network document, by way of configure.lua.
-- Gives  update(), covers()
-- Keys   reads blocks

local call = require('call')
local network = require('network')
local sweep = require('sweep')

local maintenance = {}

local NO_WINDOWS = {}

-- Return whether a block should be closed now, and the next time at which that may change.
local function state_of(block)
  local is_closed, next_ms = false, math.huge
  for _, window in ipairs(block.windows or NO_WINDOWS) do
    if window.until_ms > call.now_ms then
      local has_begun = window.closes_ms <= call.now_ms
      is_closed = is_closed or has_begun
      next_ms = math.min(next_ms, has_begun and window.until_ms or window.closes_ms)
    end
  end
  return is_closed, next_ms
end

-- Close or open each block as its windows now require. `names` must list all the network's blocks.
function maintenance.update(net, names)
  local meta, closed_count, soonest_ms, has_switched = net.meta, 0, math.huge, false
  for _, name in ipairs(names) do
    local block = network.block(net, name)
    local is_closed, next_ms = state_of(block)
    if is_closed ~= (block.is_closed or false) then
      network.change_block(net, name).is_closed, has_switched = is_closed or nil, true
    end
    closed_count, soonest_ms = closed_count + (is_closed and 1 or 0), math.min(soonest_ms, next_ms)
  end
  meta.blocks_closed = closed_count > 0 and closed_count or nil
  meta.next_window_ms, net.changed = soonest_ms < math.huge and soonest_ms or nil, true
  if has_switched then
    meta.block_events = (meta.block_events or 0) + 1
    sweep.begin(net)
  end
end

-- Return whether a time lies within one of a block's maintenance windows.
function maintenance.covers(block, time_ms)
  for _, window in ipairs(block.windows or NO_WINDOWS) do
    if window.from_ms <= time_ms and time_ms <= window.until_ms then return true end
  end
  return false
end

return maintenance
