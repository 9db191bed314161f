# Each NAME_test.c is one cmocka program; every other C file here is support that they share.
pkg_check_modules(TEST_LIBRARIES REQUIRED IMPORTED_TARGET cmocka libosip2)

file(GLOB_RECURSE programs CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} unit/*_test.c sim/*_test.c)
file(GLOB support CONFIGURE_DEPENDS support/*.c)

add_library(test_support STATIC ${support})
target_include_directories(test_support PUBLIC .)
target_compile_definitions(test_support PUBLIC TANDEM_SOURCE_DIR="${CMAKE_SOURCE_DIR}")
target_link_libraries(test_support PUBLIC tandem_core PkgConfig::TEST_LIBRARIES)

# What ThreadSanitizer runs: the programs that start threads, or use a part that does.
add_custom_target(threaded_tests)
set(uses_threads "#include [<\"](pthread\\.h|uv\\.h|exec/|store/)")

# Every build compiles it, so that it meets clang-tidy.
add_library(raw_close OBJECT thread/raw_close.c)
if(TANDEM_SANITIZE STREQUAL "thread")
  target_sources(tandem_core INTERFACE $<TARGET_OBJECTS:raw_close>)
endif()

foreach(program ${programs})
  string(REGEX REPLACE "\\.c$" "" name ${program})
  string(REPLACE "/" "_" name ${name})
  add_executable(${name} ${program})
  target_link_libraries(${name} PRIVATE test_support)
  add_test(NAME ${name} COMMAND ${name})
  file(STRINGS ${program} threaded REGEX "${uses_threads}")
  if(threaded)
    set_tests_properties(${name} PROPERTIES LABELS threaded)
    add_dependencies(threaded_tests ${name})
  endif()
endforeach()

target_link_options(sim_allocation_test PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=strdup)
set_tests_properties(sim_allocation_test PROPERTIES TIMEOUT 1200) # it starts some 5,000 nodes

# The benchmarks build these themselves. Here they meet the compiler's warnings and clang-tidy.
file(GLOB benchmark_sources CONFIGURE_DEPENDS ${CMAKE_SOURCE_DIR}/bench/calls/*.c)
add_library(benchmark_tools OBJECT ${benchmark_sources})

add_subdirectory(fuzz)
