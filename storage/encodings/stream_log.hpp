#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <absl/functional/function_ref.h>

#include "protocol/words.hpp"
#include "storage/encodings/direction.hpp"
#include "storage/encodings/frozen_blocks.hpp"
#include "storage/value.hpp"

namespace cairn::storage {

struct StreamId {
  static constexpr std::uint64_t kMaxPart = std::numeric_limits<std::uint64_t>::max();

  std::uint64_t time = 0;
  std::uint64_t sequence = 0;

  static constexpr StreamId max() { return {kMaxPart, kMaxPart}; }
  // These wrap around.
  StreamId next() const { return {time + (sequence == kMaxPart ? 1 : 0), sequence + 1}; }
  StreamId previous() const { return {time - (sequence == 0 ? 1 : 0), sequence - 1}; }
  std::string text() const;

  auto operator<=>(const StreamId&) const = default;
};

// Which of the oldest entries to remove.
struct StreamTrim {
  std::optional<std::size_t> max_length;  // if not given, those before min_id
  StreamId min_id;
  bool whole_nodes_only = false;
  std::size_t most = 0;  // 0: no limit
};

// A stream's entries, in nodes of a few kilobytes. A node is its first entry's field names, and for
// each entry
//
//   | flags | time since the node's first | sequence | size | fields | names, if others | values |
//
// A deleted entry only gets a flag, until its whole node goes. Callers lock.
class StreamLog {
 public:
  struct Entry {
    StreamId id;
    std::size_t fields = 0;
    const char* names = nullptr;  // each of these is a size and that many bytes, `fields` times
    const char* values = nullptr;

    // Visits each name and then its value.
    void for_each_word(absl::FunctionRef<void(std::string_view)> visit) const;
  };

  // Visits a node's entries, and is then told that the node has ended, while they are still valid.
  struct NodeVisitor {
    absl::FunctionRef<void(const Entry&)> entry;
    absl::FunctionRef<void()> end;
  };
  class Past;

  std::size_t size() const { return size_; }
  std::size_t nodes() const { return nodes_.size(); }
  std::size_t bytes() const;
  // Where the next entry will go.
  void prefetch() const {
    if (!nodes_.empty()) __builtin_prefetch(&nodes_.rbegin()->second.bytes.back());
  }

  // Visits the entries from `first` to `last`, both included, until `visit` returns false.
  void walk(StreamId first, StreamId last, Direction direction,
            absl::FunctionRef<bool(const Entry&)> visit) const;
  void for_each_node(NodeVisitor visit) const;
  std::optional<Entry> find(StreamId id) const { return first_of(id, id, Direction::forward); }
  std::optional<Entry> first_after(StreamId id) const {
    return first_of(id.next(), StreamId::max(), Direction::forward);
  }
  std::optional<Entry> front() const { return first_of({}, StreamId::max(), Direction::forward); }
  std::optional<Entry> back() const { return first_of({}, StreamId::max(), Direction::backward); }

  // `id` must be above all that are there. `words` are names and values in turn.
  void append(StreamId id, protocol::Words words, Editing editing);
  bool erase(StreamId id, UndoLog* undo);
  // Returns how many entries went.
  std::size_t trim(const StreamTrim& rule, UndoLog* undo);
  // The same, but it asks `may_go` about each entry, and looks at none after `last`. As in Redis,
  // it ends with the first node that the rule would not remove whole, even if entries were spared.
  std::size_t trim_selectively(const StreamTrim& rule, StreamId last,
                               absl::FunctionRef<bool(StreamId)> may_go, UndoLog* undo);
  // As Value::move_parts.
  std::uint64_t move_parts(Mover& mover, std::uint64_t cursor);

 private:
  struct Node {
    std::string bytes;
    std::size_t names_size = 0;
    std::size_t stored = 0;  // entries, with the deleted
    std::size_t live = 0;
    StreamId last;
  };
  using Nodes = std::map<StreamId, Node>;  // by the first ID that each has held
  class Reader;

  bool is_excess(const StreamTrim& rule, std::size_t count, StreamId id) const;
  std::optional<Entry> first_of(StreamId first, StreamId last, Direction direction) const;
  Nodes::iterator node_to_append(StreamId id, protocol::Words words, Editing editing);
  void before_splice(const Node& node, std::string_view bytes, std::size_t offset, std::size_t from,
                     std::size_t to) const noexcept;
  void mark_deleted(Node& node, std::size_t offset, UndoLog* undo);
  void drop(Nodes::iterator node, UndoLog* undo);

  Nodes nodes_;  // each has a live entry
  std::size_t size_ = 0;
  std::size_t node_bytes_ = 0;
  FrozenLink<FrozenBlocks> frozen_;
};

// The entries as they were: see Frozen.
class StreamLog::Past {
 public:
  explicit Past(const StreamLog& log);
  Past(const Past&) = delete;
  Past& operator=(const Past&) = delete;
  ~Past() { log_.frozen_.set(nullptr); }

  std::size_t nodes() const { return nodes_.size(); }
  void for_each_node(NodeVisitor visit, Pause pause);

 private:
  struct OldNode {
    const Node* node;
    std::uint64_t base_time;
    std::size_t names_size;
  };

  const StreamLog& log_;
  std::vector<OldNode> nodes_;
  FrozenBlocks blocks_;
};

}  // namespace cairn::storage
