#include "storage/defragment.hpp"

#include <algorithm>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include <absl/cleanup/cleanup.h>
#include <absl/container/flat_hash_set.h>

#include "storage/pages.hpp"

namespace cairn::storage {
namespace {

// Which addresses lie in the chosen pages. Each page is one or more of mimalloc's slices.
class Region {
 public:
  explicit Region(const DefragPlan& plan) {
    const auto fill = [](const heap::Page& page) {
      return static_cast<double>(page.used) / static_cast<double>(page.size);
    };
    std::vector<heap::Page> pages = heap::take_pages_with_gaps();
    // The last page of each size is seldom full, and moving it would only make another such.
    std::erase_if(pages, [](const heap::Page& page) { return page.size - page.used < kSlice / 8; });
    std::ranges::sort(pages, {}, fill);
    std::size_t total = 0;
    for (const heap::Page& page : pages) {
      total += page.used;
      if (fill(page) >= plan.most_fill || total > plan.most_bytes) break;
      for (auto slice = page.begin / kSlice; slice * kSlice < page.begin + page.size; ++slice)
        slices_.insert(slice);
    }
  }

  bool is_empty() const { return !is_everything_ && slices_.empty(); }
  bool contains(const void* address) const {
    return is_everything_ || slices_.contains(reinterpret_cast<std::uintptr_t>(address) / kSlice);
  }

 private:
  static constexpr std::size_t kSlice = 64 << 10;

  bool is_everything_ = !heap::returns_pages();
  absl::flat_hash_set<std::uintptr_t> slices_;
};

// A Mover that takes itself through the store.
class Walk final : public Mover {
 public:
  Walk(Store& store, const DefragPlan& plan) : store_(store), plan_(plan), region_(plan) {}

  void run() {
    if (region_.is_empty()) return;
    const heap::FreshPages fresh;
    for (db_ = 0; db_ < store_.databases(); ++db_) {
      for (shard_ = 0; shard_ < kShardCount; ++shard_) {
        if (store_.partition(db_, shard_).size() > 0 && !walk_partition()) return;
      }
    }
  }

  bool wants(const void* block) override {
    const bool is_wanted = region_.contains(block);
    ++(is_wanted ? counts.moved_blocks : counts.kept_blocks);
    return is_wanted;
  }

  DefragCounts counts;

 private:
  struct Unfinished {
    std::string key;
    std::uint64_t cursor;
  };

  std::uint64_t blocks_met() const { return counts.moved_blocks + counts.kept_blocks; }

  // Returns false if the plan has ended the pass.
  bool walk_partition() {
    constexpr int kMostMisses = 8;
    ShardLock& lock = store_.shard(shard_).lock;
    bucket_ = 0;
    unfinished_.clear();
    bool has_more = true;
    for (int misses = 0; has_more && misses < kMostMisses; ++misses) {
      if (lock.spin(LockMode::exclusive)) {
        const absl::Cleanup unlock = [&] { lock.unlock(LockMode::exclusive); };
        const std::uint64_t start = blocks_met();
        while (has_more && blocks_met() - start < plan_.blocks_per_step) has_more = advance();
        misses = 0;
      }
      if (!plan_.rest()) return false;
    }
    return true;
  }

  // By a bucket of keys, or a part of one value. Returns whether the partition has more.
  bool advance() {
    Partition& partition = store_.partition(db_, shard_);
    if (!unfinished_.empty()) {
      Unfinished& last = unfinished_.back();
      const Record* record = partition.records().find(Key(last.key));
      Value* value = record != nullptr ? record->value() : nullptr;
      const bool is_movable = value != nullptr && value->is_only_in_one_record();
      last.cursor = is_movable ? value->move_parts(*this, last.cursor) : 0;
      if (last.cursor == 0) unfinished_.pop_back();
    } else if (bucket_) {
      const std::size_t next = partition.move_bucket(*this, *bucket_, store_.sharding(),
                                                     [&](Record& record) { visit(record); });
      bucket_ = next != 0 ? std::optional(next) : std::nullopt;
    } else {
      partition.move_deadlines(*this);
      return false;
    }
    return true;
  }

  void visit(Record& record) {
    const std::uint64_t moved = counts.moved_blocks - counted_blocks_;
    counted_blocks_ = counts.moved_blocks;
    ++(moved > 0 ? counts.moved_keys : counts.kept_keys);
    // Another record's holder is a snapshot, which knows the addresses of the value's parts.
    if (record.value() == nullptr || !record.value()->is_only_in_one_record()) return;
    if (auto successor = record.value()->move_whole(*this)) record.rebox(std::move(successor));
    if (const std::uint64_t cursor = record.value()->move_parts(*this, 0))
      unfinished_.push_back({std::string(record.key()), cursor});
  }

  Store& store_;
  const DefragPlan& plan_;
  Region region_;
  Db db_ = 0;
  std::size_t shard_ = 0;
  std::optional<std::size_t> bucket_;
  std::vector<Unfinished> unfinished_;
  std::uint64_t counted_blocks_ = 0;  // the moved ones that some key has been counted for
};

}  // namespace

DefragCounts defragment(Store& store, const DefragPlan& plan) {
  Walk walk(store, plan);
  walk.run();
  return walk.counts;
}

}  // namespace cairn::storage
