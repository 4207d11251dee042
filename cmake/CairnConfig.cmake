# For plugin authors:
#
#   find_package(Cairn REQUIRED)
#   cairn_add_plugin(shop shop.cpp)    # builds shop.so, and installs it where the server looks
#   cairn_add_test(shop_test shop shop_test.cpp)    # Catch2 tests, with <cairn/testing.hpp>
#
# Cairn::sdk is the headers alone.
get_filename_component(Cairn_PREFIX "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)
set(Cairn_PLUGIN_DIR "${Cairn_PREFIX}/lib/cairn")

if(NOT TARGET Cairn::sdk)
  add_library(Cairn::sdk INTERFACE IMPORTED)
  set_target_properties(Cairn::sdk PROPERTIES
    INTERFACE_INCLUDE_DIRECTORIES "${Cairn_PREFIX}/include" INTERFACE_COMPILE_FEATURES cxx_std_20)
endif()

function(cairn_add_plugin target)
  add_library(${target} MODULE ${ARGN})
  target_link_libraries(${target} PRIVATE Cairn::sdk)
  set_target_properties(${target} PROPERTIES PREFIX "" CXX_VISIBILITY_PRESET hidden)
  install(TARGETS ${target} LIBRARY DESTINATION "${Cairn_PLUGIN_DIR}")
endfunction()

# cairn_add_test(<target> <plugin's target> <source>...). Call enable_testing() first, for ctest.
function(cairn_add_test target plugin)
  find_package(Catch2 REQUIRED)
  add_executable(${target} ${ARGN})
  target_link_libraries(${target} PRIVATE Cairn::sdk Catch2::Catch2WithMain)
  target_compile_definitions(${target} PRIVATE
    CAIRN_TEST_SERVER="${Cairn_PREFIX}/bin/cairn-server" CAIRN_TEST_PLUGIN="$<TARGET_FILE:${plugin}>")
  add_dependencies(${target} ${plugin})
  add_test(NAME ${target} COMMAND ${target})
endfunction()
