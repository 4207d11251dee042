#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <set>
#include <string_view>
#include <utility>
#include <vector>

#include "protocol/reply.hpp"
#include "server/table/context.hpp"
#include "storage/random.hpp"

// What HRANDFIELD, SRANDMEMBER, ZRANDMEMBER and SPOP share. A collection has size(), for_each(),
// random(), item(name), the type Item, and name_of(item).
namespace cairn::server {

// count [WITHVALUES], where `keyword` is that option's name, or empty if there is none.
struct SampleOptions {
  SampleOptions(Context& ctx, Args args, std::string_view keyword);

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

// Visits `count` distinct random items; the collection must have at least that many. The items are
// copied before the first visit, so `visit` may erase them.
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

template <class Collection, class Visit>
void sample_repeating(const Collection& collection, std::size_t count, const Visit& visit) {
  if (count < collection.size()) {
    for (std::size_t i = 0; i < count; ++i) visit(collection.random());
    return;
  }
  const auto items = items_of(collection);
  for (std::size_t i = 0; i < count; ++i) visit(items[storage::random_below(items.size())]);
}

enum class Repeats : bool { no, allowed };

// When a workspace runs a request again: the items that it picked the first time. Empty on a first
// run, or if those items cannot all be picked again.
template <class Collection>
std::vector<typename Collection::Item> earlier_sample(Context& ctx, const Collection& collection,
                                                      std::size_t count, Repeats repeats) {
  std::vector<typename Collection::Item> items;
  std::set<std::string_view> seen;
  for (const std::string& name : ctx.earlier_picks(count)) {
    auto item = collection.item(name);
    if (!item || (repeats == Repeats::no && !seen.insert(name).second)) return {};
    items.push_back(std::move(*item));
  }
  return items;
}

// Visits `count` random items, and records the picks for a workspace. The collection must not be
// empty.
template <class Collection, class Visit>
void sample(Context& ctx, const Collection& collection, std::size_t count, Repeats repeats,
            const Visit& visit) {
  const auto pick = [&](const typename Collection::Item& item) {
    ctx.picked(Collection::name_of(item));
    visit(item);
  };
  if (const auto items = earlier_sample(ctx, collection, count, repeats); !items.empty()) {
    std::ranges::for_each(items, pick);
  } else if (repeats == Repeats::no) {
    sample_distinct(collection, count, pick);
  } else {
    sample_repeating(collection, count, pick);
  }
}

template <class Collection>
void reply_with_one(Context& ctx, const Collection* collection) {
  if (collection == nullptr) return ctx.reply.null();
  sample(ctx, *collection, 1, Repeats::allowed,
         [&](const auto& item) { ctx.reply.bulk(Collection::name_of(item)); });
}

template <class Collection, class Write>
void reply_with_sample(Context& ctx, const Collection* collection, const SampleOptions& options,
                       const Write& write) {
  const std::size_t count = options.start_reply(ctx.reply, collection ? collection->size() : 0);
  if (count > 0) sample(ctx, *collection, count, Repeats{options.may_repeat}, write);
}

}  // namespace cairn::server
