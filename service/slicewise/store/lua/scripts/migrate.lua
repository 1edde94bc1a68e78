-- Bring a network from format 1 to format 2. It is one short script, whatever the network holds,
-- so it happens whole or not at all. Slices and events stay as they are: slices.lua and feed.lua
-- read both forms.
-- Takes  the keys in FORMAT_1_PARTS.
-- Gives  nothing.

local call = require('call')
local layout = require('layout')

local key = call.keys(layout.FORMAT_1_PARTS)
local format, uid, generation, commit, events =
  unpack(redis.call('HMGET', key.meta, 'format', 'incarnation', 'config', 'revision', 'events'))
if format ~= '1' then return call.reply() end -- another worker came first

local oldest = redis.call('XRANGE', key.events, '-', '+', 'COUNT', 1)[1]
local trimmed = oldest and call.whole(unpack(oldest):match('^%d+') - 1) or events
if redis.call('EXISTS', key.fronts) == 1 then redis.call('RENAME', key.fronts, key.groups) end
redis.call('RPUSH', key.stamps, call.args.stamp)
redis.call('HDEL', key.meta, 'incarnation', 'config', 'revision', 'fronts')
redis.call('HSET', key.meta, 'format', 2, 'uid', uid, 'generation', generation,
  'commit', commit, 'stamp', call.args.stamp,
  'event_stamp', uid, 'trimmed', trimmed, 'trimmed_stamp', uid)
return call.reply()
