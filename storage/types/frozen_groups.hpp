#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include <absl/container/flat_hash_map.h>

#include "storage/encodings/frozen.hpp"
#include "storage/types/stream.hpp"

namespace cairn::storage {

// A stream's groups as they were. Their names and consumers are copied, and of the pending entries,
// which may be millions, only those that change.
class FrozenGroups : private Frozen {
 public:
  struct Delivery {
    Instant time;
    std::int64_t count = 0;
  };
  struct Consumer {
    Instant seen;
    std::optional<Instant> active;
    std::size_t pending = 0;
    absl::btree_set<StreamId> changed;  // of those
  };
  struct Group {
    Stream::Position position;
    std::size_t pending = 0;
    std::size_t released = 0;
    StreamId last_pending;
    Stream::ByName<Consumer> consumers;
    absl::btree_map<StreamId, std::optional<Delivery>> changed;
    Stream::ByAge changed_released;       // those of them that had been released
    const Stream::Group* live = nullptr;  // null once it is removed
  };

  explicit FrozenGroups(const Stream& stream);
  FrozenGroups(const FrozenGroups&) = delete;
  FrozenGroups& operator=(const FrozenGroups&) = delete;
  ~FrozenGroups();

  const Stream::ByName<Group>& groups() const { return groups_; }
  void for_each_pending(const Group& group, absl::FunctionRef<void(StreamId, Delivery)> visit,
                        Pause pause) const;
  void for_each_pending(const Group& group, std::string_view consumer,
                        absl::FunctionRef<void(StreamId)> visit, Pause pause) const;
  // In the order of their release.
  void for_each_released(const Group& group, absl::FunctionRef<void(StreamId)> visit,
                         Pause pause) const;

  void before_change(const Stream::Group& group, StreamId id) noexcept;
  void before_removal(const Stream::Group& group) noexcept;

 private:
  const Stream& stream_;
  Stream::ByName<Group> groups_;
  absl::flat_hash_map<const Stream::Group*, Group*> by_address_;
};

}  // namespace cairn::storage
