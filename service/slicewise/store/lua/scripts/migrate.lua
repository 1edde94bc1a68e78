-- Bring a network from an earlier format to the current one. This is one short script, whatever the
-- network holds, so it happens whole or not at all. Slices and events stay as they are: slices.lua
-- and feed.lua can read format 1, and format 3 only adds fields to format 2.
-- Takes  the keys in FORMAT_1_PARTS.
-- Gives  nothing.

local call = require('call')
local layout = require('layout')

local key = call.keys(layout.FORMAT_1_PARTS)

local function from_format_1()
  local flat, old, meta = redis.call('HGETALL', key.meta), {}, layout.BLANK_META
  for i = 1, #flat, 2 do old[flat[i]] = flat[i + 1] end
  for name in pairs(meta) do meta[name] = tonumber(old[name]) or 0 end
  meta.uid, meta.generation = old.incarnation, tonumber(old.config)
  meta.commit, meta.stamp = tonumber(old.revision), call.args.stamp
  meta.event_stamp, meta.trimmed_stamp = meta.uid, meta.uid
  local oldest = redis.call('XRANGE', key.events, '-', '+', 'COUNT', 1)[1]
  meta.trimmed = oldest and unpack(oldest):match('^%d+') - 1 or meta.events

  for name in pairs(old) do
    if name ~= 'document' then redis.call('HDEL', key.meta, name) end
  end
  redis.call('HSET', key.meta, 'head', cmsgpack.pack(meta))
  redis.call('RPUSH', key.stamps, meta.stamp)
  if redis.call('EXISTS', key.fronts) == 1 then redis.call('RENAME', key.fronts, key.groups) end
end

local format = tonumber(redis.call('HGET', key.meta, 'format'))
if format and format < layout.FORMAT then -- unless another worker came first
  if format == 1 then from_format_1() end
  local meta = cmsgpack.unpack(redis.call('HGET', key.meta, 'head'))
  meta.sla_dated_from_ms, meta.sweep = call.now_ms, {after = 0} -- see sweep.lua
  redis.call('HSET', key.meta, 'format', call.whole(layout.FORMAT), 'head', cmsgpack.pack(meta))
end
return call.reply()
