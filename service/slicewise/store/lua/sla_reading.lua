-- Read SLA rows in order, each with its days in a period.
-- Takes  `net`; and `after` and `before`, members of the index; `from_day`, and `to_day`.
--        With `as_stored`, outages that are still to be counted are left out.
-- Gives  a function that returns `rows`, `after` if there are more, and the packed days.
-- Keys   those of sla.lua

local call = require('call')
local downtime = require('downtime')
local layout = require('layout')
local sla = require('sla')
local slices = require('slices')

local ENTRIES_PER_READ, ROWS_PER_READ = 2000, 500

-- Return an open row's periods of outage that its stored days lack. The store adds an outage to
-- the days only later, so until then each read adds it.
local function uncounted_periods(net, row)
  local slice = not row.until_ms and downtime.may_be_uncounted(net)
    and slices.read(net, row.slice_id)
  return slice and downtime.periods(net, slice, call.now_ms) or {}
end

-- Append a row's packed day records in a period to `packed_days`, and list their days in
-- `row.days`. An outage that is not stored yet gets a record of its own, so a day may appear more
-- than once.
local function add_days(net, row, first_day, last_day, packed_days)
  row.days = {}
  local function add(day, packed)
    if not packed or day < first_day or day > last_day then return end
    row.days[#row.days + 1], packed_days[#packed_days + 1] = day, packed
  end
  for day = first_day, last_day do
    add(day, redis.call('HGET', net.key.sla_days, sla.day_field(row.number, day)))
  end
  sla.by_day(call.args.as_stored and {} or uncounted_periods(net, row), function(day, duration_ms)
    local record = sla.blank_day()
    record[layout.SLA_DAY.outage_ms] = duration_ms
    add(day, cmsgpack.pack(record))
  end)
end

return function(net, args)
  local members = redis.call('ZRANGE', net.key.sla_index, '(' .. args.after,
    args.before and '(' .. args.before or '+', 'BYLEX', 'LIMIT', 0, ROWS_PER_READ)
  local fields, packed_days, entries = {rows = {}}, {}, 0
  for i, member in ipairs(members) do
    local row = sla.row_at(net, member)
    local first_day, last_day = sla.span_of(row)
    first_day = math.max(first_day, args.from_day, net.meta.sla_horizon_day or 0)
    last_day = math.min(last_day, args.to_day - 1)
    if first_day <= last_day then
      add_days(net, row, first_day, last_day, packed_days)
      fields.rows[#fields.rows + 1], entries = row, entries + 1 + last_day - first_day
    end
    if entries >= ENTRIES_PER_READ or i == ROWS_PER_READ then
      fields.after = member
      break
    end
  end
  return fields, {days = packed_days}
end
