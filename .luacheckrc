std = "lua54"
max_line_length = 120

-- Type annotations name parameters that no body uses.
files["**/types/**"] = { unused_args = false }
