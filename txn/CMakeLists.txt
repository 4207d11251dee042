cairn_layer(txn)
target_link_libraries(cairn_txn PUBLIC cairn_storage PRIVATE absl::inlined_vector)
