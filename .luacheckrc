std = "lua54"
max_line_length = 120

-- Type annotations name parameters that no body uses, and classes that nothing reads.
files["lua-types"] = { unused_args = false, ignore = { "241" } }
