#include "storage/types/builtin_types.hpp"

#include "storage/types/bloom.hpp"
#include "storage/types/hash.hpp"
#include "storage/types/json.hpp"
#include "storage/types/list.hpp"
#include "storage/types/set.hpp"
#include "storage/types/sorted_set.hpp"
#include "storage/types/stream.hpp"
#include "storage/types/string.hpp"

namespace cairn::storage {

constinit const std::array<InlineForm, 7> kInlineForms{{
    {String::kType, nullptr},
    {nullptr, nullptr},
    {Hash::kType, Hash::open},
    {Set::kType, Set::open},
    {Set::kType, Set::open_integers},
    {SortedSet::kType, SortedSet::open},
    {List::kType, List::open},
}};

const TypeRegistry& builtin_types() {
  // Loading searches in this order for each key, so the commonest types come first.
  static const TypeRegistry types{
      String::kType,    Hash::kType,   List::kType, Set::kType,
      SortedSet::kType, Stream::kType, Json::kType, Bloom::kType,
  };
  return types;
}

}  // namespace cairn::storage
