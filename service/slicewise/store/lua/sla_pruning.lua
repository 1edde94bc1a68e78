-- Drop the SLA history that is too old, or that no longer fits its share of memory.
-- A pass visits every row, a few in each turn, and drops the days before the horizon. At the bound
-- on memory, passes go on until a tenth of it is free. They drop, in this order: the rows that
-- have ended and have no days; the oldest days; and, once only today is left, every ended row.
-- Takes  `net`.
-- Gives  run()
-- Keys   those of sla.lua

local call = require('call')
local sla = require('sla')

local pruning, settings = {}, call.args.settings

local ENTRIES_PER_TURN, ROWS_PER_TURN = 4096, 512
local LOW_WATER, HORIZON_STEP = 0.9, 0.05 -- shares of the bound, and of the days that are kept

-- Move the horizon, which is the oldest day that is kept, forward to `day`. Return a new pass that
-- will drop the days before it.
local function move_horizon(meta, day)
  local pass = {after = '', from_day = meta.sla_horizon_day or 0}
  meta.sla_horizon_day, meta.sla_oldest_day = day, day
  return pass
end

-- Return the pass to start now, or nil if nothing needs pruning. This updates `meta` to match.
local function next_pass(meta)
  local today, oldest_day = sla.day_of(call.now_ms), meta.sla_oldest_day
  local share = (meta.sla_bytes or 0) / (settings.sla_history_mb * 1e6)
  local was_full = meta.sla_is_full
  meta.sla_is_full = share > (was_full and LOW_WATER or 1) or nil
  if not oldest_day then return nil end
  if oldest_day < today - settings.sla_history_days then
    return move_horizon(meta, today - settings.sla_history_days)
  end
  if not meta.sla_is_full then return nil end
  if not was_full then return {after = '', drops = 'empty'} end
  if oldest_day >= today then return {after = '', drops = 'ended'} end
  return move_horizon(meta, oldest_day + math.ceil(HORIZON_STEP * (today - oldest_day)))
end

-- Drop the days of a row, or the whole row, as the pass requires. Return how many days it examined.
local function prune(net, pass, row)
  local first_day, last_day = sla.span_of(row)
  local horizon_day = net.meta.sla_horizon_day or 0
  local may_go = row.until_ms and (pass.drops or last_day < horizon_day)
  local from_day = math.max(first_day, pass.from_day or horizon_day)
  local through_day = may_go and last_day or math.min(last_day, horizon_day - 1)
  for day = from_day, through_day do
    local field = sla.day_field(row.number, day)
    local packed = redis.call('HGET', net.key.sla_days, field)
    if packed and pass.drops == 'empty' then return 1 + day - from_day end
    if packed then sla.replace_day(net, field, packed, nil) end
  end
  if may_go then sla.drop_row(net, row) end
  if may_go and pass.drops then net.meta.sla_dropped_ms = call.now_ms end
  return 1 + math.max(through_day - from_day, 0)
end

function pruning.run(net)
  local meta = net.meta
  meta.sla_pass = meta.sla_pass or next_pass(meta)
  local pass, entries = meta.sla_pass, 0
  if not pass then return end
  local members = redis.call('ZRANGE', net.key.sla_index, '(' .. pass.after, '+', 'BYLEX',
    'LIMIT', 0, ROWS_PER_TURN)
  for _, member in ipairs(members) do
    entries, pass.after = entries + prune(net, pass, sla.row_at(net, member)), member
    if entries >= ENTRIES_PER_TURN then return end
  end
  if #members < ROWS_PER_TURN then meta.sla_pass = nil end
end

return pruning
