-- A short history of what was placed, refused and delivered, in periods of a few seconds.
-- Takes  `net`.
-- Gives  tally(), save()
-- Keys   activity

local call = require('call')
local layout = require('layout')

local activity = {}

function activity.tally(net, name, amount)
  net.tallies[name] = (net.tallies[name] or 0) + (amount or 1)
end

function activity.save(net)
  if not next(net.tallies) then return end
  local key, start_ms = net.key.activity, call.now_ms - call.now_ms % layout.PERIOD_MS
  local packed = redis.call('LINDEX', key, -1)
  local period = packed and cmsgpack.unpack(packed)
  local is_open = period and period.start_ms >= start_ms
  if not is_open then period = {start_ms = start_ms} end
  for name, amount in pairs(net.tallies) do period[name] = (period[name] or 0) + amount end
  if is_open then
    redis.call('LSET', key, -1, cmsgpack.pack(period))
  else
    redis.call('RPUSH', key, cmsgpack.pack(period))
    redis.call('LTRIM', key, -layout.PERIODS_KEPT, -1)
  end
end

return activity
