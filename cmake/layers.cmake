# Parsing these would be two fifths of the build, so they are precompiled. The lint preset goes
# without, since clang-tidy cannot read GCC's.
set(CAIRN_COMMON_HEADERS
    <algorithm> <atomic> <chrono> <functional> <map> <memory> <mutex> <optional> <span> <string>
    <vector> <absl/container/flat_hash_map.h> <absl/container/flat_hash_set.h>
    <absl/container/inlined_vector.h> <fmt/core.h>)

# cairn_layer(<name> [EXCLUDE <regex>])
#
# Makes the library cairn_<name> from the sources under the current folder. Its include path holds
# only a link to that folder, so "<name>/x.hpp" is found by the layers that link it and by no
# other: an include that points upward fails to compile.
function(cairn_layer name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "EXCLUDE" "")
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.cpp)
  if(arg_EXCLUDE)
    list(FILTER sources EXCLUDE REGEX ${arg_EXCLUDE})
  endif()

  set(include_root ${PROJECT_BINARY_DIR}/include/${name})
  file(MAKE_DIRECTORY ${include_root})
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR} ${include_root}/${name} SYMBOLIC)

  add_library(cairn_${name} STATIC ${sources})
  target_include_directories(cairn_${name} PUBLIC ${include_root})
  target_precompile_headers(cairn_${name} PRIVATE ${CAIRN_COMMON_HEADERS})
endfunction()

# Links a program with the server, its allocator, and the hot paths that tuning/ has rebuilt.
function(cairn_link_as_server target)
  if(NOT CAIRN_SANITIZE)
    # First, so that its malloc and operator new are the ones that every library finds.
    target_link_libraries(${target} PRIVATE mimalloc)
  endif()
  if(CAIRN_TUNE)
    target_link_libraries(${target} PRIVATE cairn_tuned)
  endif()
  target_link_libraries(${target} PRIVATE cairn_server)
endfunction()
