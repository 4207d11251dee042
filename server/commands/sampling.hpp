#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <set>
#include <string_view>
#include <utility>
#include <vector>

#include "protocol/reply.hpp"
#include "server/commands/command.hpp"
#include "storage/random.hpp"

// What HRANDFIELD, SRANDMEMBER, ZRANDMEMBER and SPOP share. A collection has size(), for_each(),
// random() and the type Item.
namespace cairn::server {

// count [WITHVALUES], where `keyword` is that option's name, or empty if there is none.
struct SampleOptions {
  SampleOptions(Args args, std::string_view keyword);

  // Writes the header of the reply, and returns how many items are to follow.
  std::size_t start_reply(protocol::Reply& reply, std::size_t collection_size) const;

  std::size_t count = 0;
  bool may_repeat = false;  // the count was negative
  bool with_values = false;
};

template <class Collection>
std::vector<typename Collection::Item> items_of(const Collection& collection) {
  std::vector<typename Collection::Item> items;
  items.reserve(collection.size());
  collection.for_each([&](auto item) { items.emplace_back(item); });
  return items;
}

// Visits `count` different items, of which there must be as many. They are chosen before the first
// visit.
template <class Collection, class Visit>
void sample_distinct(const Collection& collection, std::size_t count, const Visit& visit) {
  if (count * 3 < collection.size()) {
    std::set<typename Collection::Item> seen;
    std::vector<const typename Collection::Item*> chosen;
    while (chosen.size() < count) {
      const auto [item, is_new] = seen.insert(collection.random());
      if (is_new) chosen.push_back(&*item);
    }
    for (const auto* item : chosen) visit(*item);
    return;
  }
  auto items = items_of(collection);
  for (std::size_t i = 0; i < count; ++i) {
    if (count < items.size())
      std::swap(items[i], items[i + storage::random_below(items.size() - i)]);
    visit(items[i]);
  }
}

template <class Collection, class Write>
void reply_with_sample(protocol::Reply& reply, const Collection* collection,
                       const SampleOptions& options, const Write& write) {
  const std::size_t count = options.start_reply(reply, collection ? collection->size() : 0);
  if (count == 0) return;
  if (!options.may_repeat) return sample_distinct(*collection, count, write);
  if (count < collection->size()) {
    for (std::size_t i = 0; i < count; ++i) write(collection->random());
    return;
  }
  const auto items = items_of(*collection);
  for (std::size_t i = 0; i < count; ++i) write(items[storage::random_below(items.size())]);
}

}  // namespace cairn::server
