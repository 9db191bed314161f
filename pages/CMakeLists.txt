# Bundles the TypeScript of web pages. The target `pages` makes every bundle, and the server's build includes it.
set(ESBUILD ${CMAKE_SOURCE_DIR}/node_modules/.bin/esbuild CACHE FILEPATH "The bundler of the web pages")
if(NOT EXISTS ${ESBUILD})
  message(FATAL_ERROR "${ESBUILD} is missing; `scripts/setup build` installs it")
endif()
add_custom_target(pages)

# add_page_bundle(NAME SOURCES OUTPUT): makes OUTPUT/main.js and OUTPUT/main.css of SOURCES/main.tsx, which must import
# a style sheet. It may import from its own folder, from pages/ and from the npm packages.
function(add_page_bundle name sources output)
  file(GLOB_RECURSE inputs CONFIGURE_DEPENDS ${sources}/* ${CMAKE_SOURCE_DIR}/pages/*)
  add_custom_command(
    OUTPUT ${output}/main.js ${output}/main.css
    COMMAND ${ESBUILD} ${sources}/main.tsx --outdir=${output} --bundle --format=esm --target=es2022 --minify
            --loader:.svg=dataurl --log-level=warning
    DEPENDS ${inputs} ${CMAKE_SOURCE_DIR}/package-lock.json ${CMAKE_SOURCE_DIR}/tsconfig.json
    COMMENT "Bundling the page of ${name}"
    VERBATIM)
  add_custom_target(${name}_page DEPENDS ${output}/main.js ${output}/main.css)
  add_dependencies(pages ${name}_page)
endfunction()

file(GLOB entries CONFIGURE_DEPENDS RELATIVE ${CMAKE_SOURCE_DIR}/apps ${CMAKE_SOURCE_DIR}/apps/*/src/main.tsx)
foreach(entry ${entries})
  string(REGEX REPLACE "/.*" "" app ${entry})
  add_page_bundle(${app} ${CMAKE_SOURCE_DIR}/apps/${app}/src ${CMAKE_SOURCE_DIR}/apps/${app}/web/dist)
endforeach()
