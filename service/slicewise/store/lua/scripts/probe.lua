-- Make a trial write, which fails whenever a turn's writes would.
-- Takes  the probe's key.
-- Gives  nothing.

local call = require('call')

redis.call('SET', call.keys({'probe'}).probe, '', 'PX', 60000)
return call.reply()
