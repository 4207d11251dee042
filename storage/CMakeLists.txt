cairn_layer(storage USES protocol)
target_include_directories(cairn_storage SYSTEM PRIVATE ${XXHASH_INCLUDE_DIR})
target_link_libraries(cairn_storage
  PUBLIC absl::any_invocable absl::btree absl::flat_hash_map absl::flat_hash_set
         absl::function_ref absl::inlined_vector Threads::Threads
  PRIVATE absl::cleanup liblzf::liblzf ${RE2_LIBRARY} simdjson::simdjson)
