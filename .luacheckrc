-- Redis runs Lua 5.1, with these libraries.
std = 'lua51'
max_line_length = 100
read_globals = {'redis', 'cmsgpack', 'struct'}
files['service/slicewise/store/lua/call.lua'] = {read_globals = {'KEYS', 'ARGV'}}
files['benchmarks'] = {globals = {'wrk', 'init', 'request', 'done'}}
