std = "lua54"
max_line_length = 120

-- Type annotations name parameters that no body uses, and classes that nothing reads.
files["lua-types"] = { unused_args = false, ignore = { "241" } }

-- Kamailio gives its script KSR, and calls it by this name.
files["bench/calls/kamailio.lua"] = { read_globals = { "KSR" }, globals = { "ksr_request_route" } }

-- Redis runs these.
files["server/cluster/scripts"] = { std = "lua51", read_globals = { "redis", "cmsgpack", "ARGV" } }
