cairn_layer(protocol)
target_link_libraries(cairn_protocol PUBLIC fmt::fmt PRIVATE FastFloat::fast_float)
