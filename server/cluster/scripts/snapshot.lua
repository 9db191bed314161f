-- The store's format, and each collection's name with its keys and values.
local collections = {}
for i, name in ipairs(redis.call("SMEMBERS", "tandem:collections")) do
  collections[i] = { name, redis.call("HGETALL", "tandem:data:" .. name) }
end
return { tonumber(redis.call("HGET", "tandem:store", "format")) or 0, collections }
