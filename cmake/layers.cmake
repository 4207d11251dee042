# cairn_layer(<name> [EXCLUDE <regex>] [HOT <regex>])
#
# Makes the library cairn_<name> from the sources under the current folder. Its include path holds
# only a link to that folder, so "<name>/x.hpp" is found by the layers that link it and by no
# other: an include that points upward fails to compile.
#
# HOT names the sources that every request runs through. The server inlines across those at link
# time. Doing so for all would gain no more, and make each link take a minute.
function(cairn_layer name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "EXCLUDE;HOT" "")
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.cpp)
  if(arg_EXCLUDE)
    list(FILTER sources EXCLUDE REGEX ${arg_EXCLUDE})
  endif()

  set(include_root ${PROJECT_BINARY_DIR}/include/${name})
  file(MAKE_DIRECTORY ${include_root})
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR} ${include_root}/${name} SYMBOLIC)

  add_library(cairn_${name} STATIC ${sources})
  target_include_directories(cairn_${name} PUBLIC ${include_root})

  if(CAIRN_LTO AND arg_HOT)
    list(FILTER sources INCLUDE REGEX ${arg_HOT})
    set_source_files_properties(${sources} PROPERTIES COMPILE_OPTIONS "-flto;-ffat-lto-objects")
  endif()
endfunction()
