# The layers, from the bottom up: docs/architecture.md draws them.

# base
cairn_layer(server/config USES txn OPTIMIZE -Og)
cairn_layer(server/process USES server/config OPTIMIZE -O1)
cairn_layer(server/stats USES server/config OPTIMIZE -O1)
cairn_layer(server/transport USES server/config OPTIMIZE -O1)

cairn_layer(server/table USES plugins/host server/config OPTIMIZE -O2)

cairn_layer(server/clients/acl USES server/table OPTIMIZE -O2)
cairn_layer(server/clients/workspaces USES server/config OPTIMIZE -O2)
cairn_layer(server/clients/sessions USES server/clients/acl server/clients/workspaces server/stats
            OPTIMIZE -O2)

cairn_layer(server/journal USES server/table OPTIMIZE -O2)

cairn_layer(server/execution USES server/clients/sessions server/journal server/process
            OPTIMIZE -O2)

cairn_layer(server/services/memory USES server/process server/stats OPTIMIZE -O1)
cairn_layer(server/services/net USES server/execution server/transport OPTIMIZE -O2)
cairn_layer(server/services/scripting USES server/execution OPTIMIZE -O2)
cairn_layer(server/services/persistence USES server/services/scripting OPTIMIZE -O1)
cairn_layer(server/services/replication USES server/services/persistence server/transport
            OPTIMIZE -O1)
cairn_layer(server/services/cluster USES server/services/replication OPTIMIZE -Og)
cairn_layer(server/services/monitoring USES server/services/memory server/services/replication
            OPTIMIZE -O1)

cairn_layer(server/commands/data USES server/table)
cairn_layer(server/commands/admin USES server/commands/data server/services/cluster
            server/services/monitoring OPTIMIZE -O1)

cairn_layer(server FILES server.[ch]pp USES server/commands/admin server/services/net OPTIMIZE -O1)

set_source_files_properties(config/version.cpp PROPERTIES
                            COMPILE_DEFINITIONS CAIRN_VERSION="${PROJECT_VERSION}")
target_link_libraries(cairn_server_config PRIVATE CLI11::CLI11)
target_link_libraries(cairn_server_process PRIVATE absl::symbolize spdlog::spdlog)
target_link_libraries(cairn_server_transport PUBLIC OpenSSL::SSL)
target_include_directories(cairn_server_services_net SYSTEM PUBLIC ${ASIO_INCLUDE_DIR})
target_compile_definitions(cairn_server_services_net PUBLIC ASIO_NO_DEPRECATED)
if(CAIRN_SANITIZE STREQUAL "thread" AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # TSan ignores Asio's fences, and needs none of them: a mutex orders the same handlers.
  target_compile_options(cairn_server_services_net PUBLIC -Wno-tsan)
endif()
target_include_directories(cairn_server_services_scripting SYSTEM PUBLIC ${LUA_INCLUDE_DIR})
target_link_libraries(cairn_server_services_scripting PRIVATE ${LUA_CJSON_LIBRARY} ${LUA_LIBRARY})
target_include_directories(cairn_server_services_cluster SYSTEM PRIVATE ${CURL_INCLUDE_DIRS})
target_link_libraries(cairn_server_services_cluster PRIVATE ${CMAKE_DL_LIBS})
target_include_directories(cairn_server_commands_data SYSTEM PRIVATE ${XXHASH_INCLUDE_DIR})

# What a program links in order to embed a server.
add_library(cairn_server INTERFACE server.hpp)
target_link_libraries(cairn_server INTERFACE cairn_server_parts)
add_dependencies(cairn_server cairn_server_parts)
if(CAIRN_TUNE)
  target_link_libraries(cairn_server INTERFACE $<TARGET_OBJECTS:cairn_tuned>)
  add_dependencies(cairn_server cairn_tuned)
endif()

add_executable(cairn-server main.cpp)
target_compile_options(cairn-server PRIVATE $<$<BOOL:${CAIRN_TUNE}>:-O1>)
cairn_link_as_server(cairn-server)

install(TARGETS cairn-server RUNTIME DESTINATION bin)
