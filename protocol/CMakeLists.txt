cairn_layer(protocol HOT ".")
target_link_libraries(cairn_protocol PUBLIC fmt::fmt PRIVATE FastFloat::fast_float)
