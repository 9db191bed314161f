cmake_minimum_required(VERSION 3.22)
project(tandem VERSION 0.1.0 LANGUAGES C)

set(TANDEM_SANITIZE "" CACHE STRING "Sanitizers to build with: address, thread, fuzz (with clang), or none")
set(TANDEM_PROFILE "" CACHE STRING "What an optimised build by gcc does with ../profile: generate, use, or nothing")
option(TANDEM_TESTS "Build the C test programs" OFF)

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
add_compile_definitions(_GNU_SOURCE TANDEM_VERSION="${PROJECT_VERSION}")
add_compile_options(-Wall -Wextra -Werror -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wvla -Wformat=2
                    -Wno-format-nonliteral $<$<C_COMPILER_ID:GNU>:-Wno-format-truncation>
                    $<$<C_COMPILER_ID:Clang>:-Wno-missing-field-initializers>)

if(TANDEM_SANITIZE STREQUAL "address")
  add_compile_options(-O1 -g1 -fno-omit-frame-pointer -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
elseif(TANDEM_SANITIZE STREQUAL "fuzz")
  add_compile_options(-O1 -g1 -fno-omit-frame-pointer -fsanitize=fuzzer-no-link,address,undefined
                      -fno-sanitize-recover=all)
  add_link_options(-fsanitize=fuzzer,address,undefined)
elseif(TANDEM_SANITIZE STREQUAL "thread")
  add_compile_options(-O1 -g1 -fsanitize=thread)
  add_link_options(-fsanitize=thread)
elseif(CMAKE_BUILD_TYPE STREQUAL "Release")
  set(CMAKE_C_FLAGS_RELEASE "-O3 -g1 -fno-plt")
  set(CMAKE_INTERPROCEDURAL_OPTIMIZATION ON)
  if(CMAKE_C_COMPILER_ID STREQUAL "GNU" AND CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
    # Left alone, gcc clears and copies with `rep stos` and `rep movs`, which take long to start. Its own loops end byte
    # by byte, so the C library's beat those too.
    string(APPEND CMAKE_C_FLAGS_RELEASE " -mstringop-strategy=libcall")
  endif()
  if(TANDEM_PROFILE AND CMAKE_C_COMPILER_ID STREQUAL "GNU")
    # Code that the training has not run, or that has changed since, is optimised as if there were no profile.
    add_compile_options(-fprofile-${TANDEM_PROFILE}=${CMAKE_BINARY_DIR}/../profile
                        -fprofile-prefix-path=${CMAKE_BINARY_DIR} -fprofile-partial-training -Wno-missing-profile
                        -Wno-coverage-mismatch)
    add_link_options($<$<STREQUAL:${TANDEM_PROFILE},generate>:-fprofile-generate>)
  endif()
  # It replaces malloc for the whole process, which the sanitizers must do themselves. With LTO the linker sees no use
  # of it, and would drop it.
  find_library(MIMALLOC mimalloc REQUIRED)
  set(ALLOCATOR -Wl,--push-state,--no-as-needed ${MIMALLOC} -Wl,--pop-state)
endif()

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(LIBRARIES REQUIRED IMPORTED_TARGET
  expat hiredis jansson libarchive libcares libcurl libmicrohttpd libuv libwebsockets lua5.4 openssl sqlite3 zlib)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS server/*.c http/*.c ws/*.c)
list(FILTER sources EXCLUDE REGEX "/server/main\\.c$")
add_library(tandem_core STATIC ${sources})
target_include_directories(tandem_core PUBLIC server/include server .)
target_link_libraries(tandem_core PUBLIC PkgConfig::LIBRARIES Threads::Threads ${CMAKE_DL_LIBS} m)

include(cmake/embed.cmake)
tandem_embed(tandem_core td_lua_types lua-types)
set(description ${CMAKE_BINARY_DIR}/description/openapi.json)
add_custom_command(OUTPUT ${description} DEPENDS http/admin/openapi.json
                   COMMAND ${CMAKE_COMMAND} -E copy ${CMAKE_SOURCE_DIR}/http/admin/openapi.json ${description})
tandem_embed(tandem_core td_admin_description ${CMAKE_BINARY_DIR}/description DEPENDS ${description})
tandem_embed(tandem_core td_kit_lua server/kit/lua)
tandem_embed(tandem_core td_cluster_scripts server/cluster/scripts)
tandem_embed(tandem_core td_kit_template server/kit/template)

# Native apps call into the executable, so it keeps and exports the whole public API.
add_executable(tandem server/main.c)
target_link_libraries(tandem PRIVATE ${ALLOCATOR} -Wl,--whole-archive tandem_core -Wl,--no-whole-archive)
set_target_properties(tandem PROPERTIES ENABLE_EXPORTS ON)

add_subdirectory(pages)
add_dependencies(tandem pages)
include(admin-ui/build.cmake)

set(TANDEM_INCLUDE_DIR ${CMAKE_SOURCE_DIR}/server/include)
add_subdirectory(apps/redirect apps)

add_subdirectory(packaging)

add_executable(bench_negotiators bench/negotiators.c)
target_link_libraries(bench_negotiators PRIVATE ${ALLOCATOR} tandem_core)

# With the C library's malloc, which can tell what it has handed out.
add_executable(bench_budget EXCLUDE_FROM_ALL bench/budget.c)
target_link_libraries(bench_budget PRIVATE tandem_core)

if(TANDEM_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
