#pragma once

#include <cstddef>

namespace cairn::storage {

// Where compact encodings end and scalable ones begin. Each is the directive of that name.
struct EncodingLimits {
  std::size_t hash_max_listpack_entries = 512;
  std::size_t hash_max_listpack_value = 64;
  std::size_t set_max_intset_entries = 512;
  std::size_t zset_max_listpack_entries = 128;
  std::size_t zset_max_listpack_value = 64;
  int list_max_listpack_size = -2;  // elements a chunk, or from -1 to -5, 4 KB to 64 KB
  std::size_t hll_sparse_max_bytes = 3000;
  std::size_t stream_node_max_bytes = 4096;   // 0: no limit
  std::size_t stream_node_max_entries = 100;  // 0: no limit
  // What a stream remembers of its producers, unless XCFGSET says otherwise.
  std::size_t stream_idmp_duration = 100;  // seconds
  std::size_t stream_idmp_maxsize = 100;
  // A workspace borrows a value that is larger. So such a value cannot be inline, which is copied.
  std::size_t txn_borrow_threshold = 4096;
};

inline constexpr EncodingLimits kDefaultEncodingLimits;

}  // namespace cairn::storage
