#pragma once

#include <functional>
#include <memory>
#include <vector>

#include <absl/functional/function_ref.h>

#include "storage/persist/rdb_file.hpp"
#include "storage/persist/spill.hpp"
#include "storage/store.hpp"

namespace cairn::storage {

// The store as it was at one moment, as an RDB file, made without fork while writes go on.
//
//   std::optional<Snapshot> snapshot;
//   {
//     const AllShardsLock all_shards(store);
//     snapshot.emplace(store, header, options);
//   }
//   snapshot->write([&](std::string_view bytes) { file.append(bytes); });
//
// The cut gives each partition a keeper. write() walks the partitions, a few buckets under each
// lock. Whoever changes a key that the walk has not reached first writes its old value out, and the
// keeper notes that the walk must skip what is there from then on. A large value is frozen instead,
// by the walk or by its first writer, and is then written in pieces, each under the lock.
//
// A store can have one at a time. It belongs to one thread.
class Snapshot {
 public:
  struct Options {
    rdb::Compression compression = rdb::Compression::lzf;
    rdb::Dialect dialect = rdb::Dialect::redis;
    bool checksum = true;
    rdb::UsageOf usage;
    // Is told, on any thread, when old values pile up faster than they go out, and when that ends.
    std::function<void(bool)> congested = [](bool) {};
  };

  // Chooses the oldest version that can hold the data. Throws Unsupported if the dialect has none.
  Snapshot(Store& store, rdb::Header header, const Options& options);
  Snapshot(const Snapshot&) = delete;
  Snapshot& operator=(const Snapshot&) = delete;
  ~Snapshot();

  // Calls `sink` with no lock held. It may throw to give up.
  void write(absl::FunctionRef<void(std::string_view)> sink);

 private:
  class Keeper;
  using Sink = absl::FunctionRef<void(std::string_view)>;

  void write_spilled(rdb::Keys& keys, Sink emit);
  void write_large(Spill::Large& large, rdb::Keys& keys, Sink emit);
  void drop_large(Spill::Large& large);

  Store& store_;
  rdb::Header header_;
  Options options_;
  std::vector<Store::Census> sizes_;
  std::shared_ptr<Spill> spill_;
  std::vector<std::shared_ptr<Keeper>> keepers_;
};

}  // namespace cairn::storage
