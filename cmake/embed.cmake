# tandem_embed(TARGET SYMBOL FOLDER [DEPENDS FILE...]) compiles every file below FOLDER into TARGET, as
#
#     extern const struct td_embedded SYMBOL[];    /* base/embedded.h */
#
# For a folder that the build itself fills, DEPENDS names the outputs of the command that does so.
# Run as a script, this file writes that C source.

if(NOT CMAKE_SCRIPT_MODE_FILE)
  function(tandem_embed target symbol folder)
    cmake_parse_arguments(PARSE_ARGV 3 given "" "" DEPENDS)
    get_filename_component(folder "${folder}" ABSOLUTE)
    set(inputs ${given_DEPENDS})
    if(NOT inputs)
      file(GLOB_RECURSE inputs CONFIGURE_DEPENDS "${folder}/*")
    endif()
    set(output "${CMAKE_CURRENT_BINARY_DIR}/embedded/${symbol}.c")
    # The list changes when a file is removed, which no remaining file would show.
    file(CONFIGURE OUTPUT "${output}.inputs" CONTENT "@inputs@" @ONLY)
    add_custom_command(
      OUTPUT "${output}"
      COMMAND "${CMAKE_COMMAND}" "-Dsymbol=${symbol}" "-Dfolder=${folder}" "-Doutput=${output}"
              -P "${CMAKE_CURRENT_FUNCTION_LIST_FILE}"
      DEPENDS ${inputs} "${output}.inputs" "${CMAKE_CURRENT_FUNCTION_LIST_FILE}"
      VERBATIM)
    target_sources(${target} PRIVATE "${output}")
  endfunction()
  return()
endif()

set(source "#include \"base/embedded.h\"\n\nconst struct td_embedded ${symbol}[] = {\n")
file(GLOB_RECURSE paths RELATIVE "${folder}" "${folder}/*")
foreach(path IN LISTS paths)
  file(READ "${folder}/${path}" bytes HEX)
  string(LENGTH "${bytes}" digits)
  string(REGEX REPLACE "(..)" "\\\\x\\1" bytes "${bytes}")
  string(APPEND source "    {\"${path}\", {\"${bytes}\", ${digits} / 2}},\n")
endforeach()
file(WRITE "${output}" "${source}    {0},\n};\n")
