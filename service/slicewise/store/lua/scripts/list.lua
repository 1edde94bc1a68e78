-- Put a name in the list of networks.
-- Takes  the list's key; `network`.
-- Gives  nothing.

local call = require('call')

local list, name = call.keys({'list'}).list, call.args.network
redis.call('ZREM', list, name) -- so that a repeat, too, has a write for replicas to confirm
redis.call('ZADD', list, 0, name)
return call.reply()
