add_library(cairn_sdk INTERFACE)
target_include_directories(cairn_sdk INTERFACE ${CMAKE_CURRENT_SOURCE_DIR}/sdk)

cairn_layer(plugins/host USES txn OPTIMIZE -O1)
target_link_libraries(cairn_plugins_host
  PUBLIC cairn_sdk absl::inlined_vector
  PRIVATE absl::cleanup nlohmann_json::nlohmann_json OpenSSL::Crypto ${CMAKE_DL_LIBS})

# cairn_add_plugin(<target> <output folder> <source>...) builds <target>.so.
function(cairn_add_plugin target folder)
  add_library(${target} MODULE ${ARGN})
  target_link_libraries(${target} PRIVATE cairn_sdk)
  set_target_properties(${target} PROPERTIES
    PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${folder} CXX_VISIBILITY_PRESET hidden)
endfunction()

file(GLOB example_sources CONFIGURE_DEPENDS examples/*.cpp)
cairn_add_plugin(examples ${PROJECT_BINARY_DIR}/lib/cairn ${example_sources})

cairn_add_plugin(deposits ${PROJECT_BINARY_DIR}/lib/cairn examples/deposits/deposits.cpp)
cairn_add_plugin(histogram ${PROJECT_BINARY_DIR}/lib/cairn examples/histogram/histogram.cpp)
add_dependencies(examples deposits histogram)
install(TARGETS examples deposits histogram LIBRARY DESTINATION lib/cairn)
install(DIRECTORY sdk/cairn DESTINATION include)
