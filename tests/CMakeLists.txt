# Tests wait for the compiler far longer than for their own code, so they are not optimized.
set(unoptimized -O0)

# Clients and processes, for the tests and the benchmark.
file(GLOB support_sources CONFIGURE_DEPENDS support/*.cpp)
list(FILTER support_sources EXCLUDE REGEX "/test\\.cpp$")
add_library(test_support STATIC ${support_sources})
target_include_directories(test_support PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(test_support PUBLIC fmt::fmt Threads::Threads)
set_source_files_properties(support/files.cpp PROPERTIES COMPILE_DEFINITIONS
  "CAIRN_BUILD_DIR=\"${PROJECT_BINARY_DIR}\";CAIRN_SOURCE_DIR=\"${PROJECT_SOURCE_DIR}\"")

# Random commands, and dumps of what they leave behind.
file(GLOB workload_sources CONFIGURE_DEPENDS workload/*.cpp)
add_library(test_workload STATIC ${workload_sources})
target_link_libraries(test_workload PUBLIC test_support)
target_compile_options(test_workload PRIVATE ${unoptimized})
set_source_files_properties(workload/contents.cpp PROPERTIES COMPILE_OPTIONS -O2) # runs very often

# Redis is one program that acts by the name it is run under. Debian's redis-tools ships it as
# redis-check-rdb, which spares developers the service that the package redis-server starts.
find_program(REDIS_SERVER NAMES redis-server redis-check-rdb REQUIRED)
file(CREATE_LINK ${REDIS_SERVER} ${CMAKE_CURRENT_BINARY_DIR}/redis-server SYMBOLIC)

# Catch2's main() comes compiled, in its package.
find_package(Catch2 2.13 REQUIRED)
include(Catch)
add_library(test_main OBJECT support/test.cpp)
target_link_libraries(test_main PUBLIC test_support Catch2::Catch2WithMain)
target_compile_definitions(test_main PUBLIC CATCH_CONFIG_FAST_COMPILE)
target_compile_options(test_main PUBLIC ${unoptimized})

# What the integration tests start or load. A sanitized build needs only this target to be tested
# by the release build's integration-tests.
add_custom_target(test-subjects)
add_dependencies(test-subjects cairn-server examples deposits)

file(GLOB plugins CONFIGURE_DEPENDS plugins/*.cpp)
foreach(source IN LISTS plugins)
  cmake_path(GET source STEM name)
  cairn_add_plugin(${name} ${PROJECT_BINARY_DIR}/test-plugins ${source})
  target_compile_options(${name} PRIVATE ${unoptimized})
  add_dependencies(test-subjects ${name})
endforeach()

file(GLOB programs CONFIGURE_DEPENDS programs/*.cpp)
foreach(source IN LISTS programs)
  cmake_path(GET source STEM name)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE cairn_server)
  target_compile_options(${name} PRIVATE ${unoptimized})
  set_target_properties(${name} PROPERTIES
                        RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/test-programs)
  add_dependencies(test-subjects ${name})
endforeach()

target_link_options(failing_server PRIVATE -Wl,--wrap=malloc,--wrap=realloc,--wrap=memalign)

add_subdirectory(compatibility)

# Makes <kind>-tests from the folder <kind>, and gives ctest each case, under the label <kind>.
function(cairn_test_suite kind)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${kind}/*.cpp)
  add_executable(${kind}-tests ${sources})
  target_link_libraries(${kind}-tests PRIVATE test_main ${ARGN})
  target_precompile_headers(${kind}-tests PRIVATE <future> <fmt/core.h> support/test.hpp)
  # NoTests: a name that Catch2 cannot select must fail, not pass without having run.
  catch_discover_tests(${kind}-tests TEST_SPEC "~[no-sanitizer]~[sequential]~[.]"
                       EXTRA_ARGS --warn NoTests PROPERTIES LABELS ${kind} TIMEOUT 300
                       SKIP_REGULAR_EXPRESSION "skipped:")
endfunction()

cairn_test_suite(unit cairn_server)
cairn_test_suite(integration test_workload cairn_sdk ${CMAKE_DL_LIBS})
add_dependencies(integration-tests test-subjects hiredis-client)

find_library(HIREDIS hiredis REQUIRED)
add_executable(hiredis-client clients/hiredis.cpp)
target_link_libraries(hiredis-client PRIVATE ${HIREDIS})
target_compile_options(hiredis-client PRIVATE ${unoptimized})

# Cases that a sanitizer would falsify, such as those that measure resident memory, and long ones
# that send one request at a time, in which TSan would have little to find.
foreach(label no-sanitizer sequential)
  catch_discover_tests(integration-tests TEST_SPEC "[${label}]" EXTRA_ARGS --warn NoTests
                       PROPERTIES LABELS ${label} TIMEOUT 300 SKIP_REGULAR_EXPRESSION "skipped:")
endforeach()

add_test(NAME "a wrong include fails the build"
         COMMAND ${CMAKE_COMMAND} -DSOURCE=${PROJECT_SOURCE_DIR}
                 -DWORK=${CMAKE_CURRENT_BINARY_DIR}/layers -P ${CMAKE_CURRENT_SOURCE_DIR}/layers_test.cmake)

# A server and its clients in one process, for the fuzzers and the benchmark.
add_library(test_in_process STATIC in_process/in_process.cpp)
target_link_libraries(test_in_process PUBLIC test_support cairn_server)

file(GLOB fuzz_sources CONFIGURE_DEPENDS fuzz/*.cpp)
add_executable(cairn-fuzz ${fuzz_sources})
target_link_libraries(cairn-fuzz PRIVATE test_in_process test_workload)
if(CAIRN_FUZZ)
  execute_process(COMMAND ${CMAKE_CXX_COMPILER}
                  -print-file-name=libclang_rt.fuzzer_no_main-${CMAKE_SYSTEM_PROCESSOR}.a
                  OUTPUT_VARIABLE libfuzzer OUTPUT_STRIP_TRAILING_WHITESPACE)
  target_link_libraries(cairn-fuzz PRIVATE "$<LINK_LIBRARY:WHOLE_ARCHIVE,${libfuzzer}>")
else()
  target_compile_options(cairn-fuzz PRIVATE ${unoptimized})
endif()
add_test(NAME "every fuzz target passes its seeds" COMMAND cairn-fuzz)

file(GLOB bench_sources CONFIGURE_DEPENDS bench/*.cpp)
list(FILTER bench_sources EXCLUDE REGEX "/answering_server\\.cpp$")
add_executable(answering-server bench/answering_server.cpp)
target_link_libraries(answering-server PRIVATE test_support cairn_server)
set_target_properties(answering-server PROPERTIES
                      RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/test-programs)

add_executable(cairn-bench ${bench_sources})
cairn_link_as_server(cairn-bench)
target_link_libraries(cairn-bench PRIVATE test_in_process test_workload)
add_dependencies(cairn-bench answering-server cairn-server examples deposits)
add_test(NAME "the benchmark runs every workload without an error"
         COMMAND cairn-bench --scale 0.01 --runs 1 --seconds 0.02)
