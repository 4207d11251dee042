cairn_layer(txn HOT "^(effects|keyspace|lock_set|transaction|watch)\\.")
target_link_libraries(cairn_txn PUBLIC cairn_storage PRIVATE absl::inlined_vector)
