-- Hand out the number of a random stream that no other worker has had.

if not open_network() then return reply(0) end
meta.streams = meta.streams + 1
redis.call('HSET', key.meta, 'streams', whole(meta.streams))
return reply(meta.streams - 1)
