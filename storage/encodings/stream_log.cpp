#include "storage/encodings/stream_log.hpp"

#include <algorithm>
#include <iterator>
#include <utility>

#include <absl/container/inlined_vector.h>

#include "storage/encodings/varint.hpp"

namespace cairn::storage {
namespace {

constexpr char kDeleted = 1;
constexpr char kOwnNames = 2;

enum Part : std::uint8_t { names = 0, values = 1 };

std::string_view read_word(const char*& in) {
  const std::size_t size = read_varint(in);
  return {std::exchange(in, in + size), size};
}

std::size_t stored_size(protocol::Words words, Part part) {
  std::size_t size = 0;
  for (std::size_t i = part; i < words.size(); i += 2) {
    size += varint_size(words[i].size()) + words[i].size();
  }
  return size;
}

void append_words(std::string& out, protocol::Words words, Part part) {
  for (std::size_t i = part; i < words.size(); i += 2) {
    append_varint(out, words[i].size());
    out += words[i];
  }
}

bool has_names(protocol::Words words, std::string_view stored) {
  if (stored_size(words, names) != stored.size()) return false;
  const char* in = stored.data();
  for (std::size_t i = 0; i < words.size(); i += 2) {
    if (read_word(in) != words[i]) return false;
  }
  return true;
}

}  // namespace

std::string StreamId::text() const {
  return std::to_string(time).append(1, '-').append(std::to_string(sequence));
}

void StreamLog::Entry::for_each_word(absl::FunctionRef<void(std::string_view)> visit) const {
  const char* name = names;
  const char* value = values;
  for (std::size_t i = 0; i < fields; ++i) {
    visit(read_word(name));
    visit(read_word(value));
  }
}

// Steps through the live entries of a node.
class StreamLog::Reader {
 public:
  explicit Reader(const Nodes::value_type& node)
      : Reader(node.second.bytes, node.first.time, node.second.names_size) {}
  Reader(std::string_view bytes, std::uint64_t base_time, std::size_t names_size)
      : bytes_(bytes), base_time_(base_time), next_(names_size) {}

  void show_to(NodeVisitor visit) {
    while (next()) visit.entry(entry());
    visit.end();
  }

  bool next() {
    while (next_ < bytes_.size()) {
      offset_ = next_;
      body_ = bytes_.data() + offset_ + 1;
      id_.time = base_time_ + read_varint(body_);
      id_.sequence = read_varint(body_);
      const std::size_t size = read_varint(body_);
      next_ = body_ - bytes_.data() + size;
      if ((bytes_[offset_] & kDeleted) == 0) return true;
    }
    return false;
  }

  StreamId id() const { return id_; }
  std::size_t offset() const { return offset_; }

  Entry entry() const {
    Entry entry{.id = id_, .names = &bytes_.front(), .values = body_};
    entry.fields = read_varint(entry.values);
    if ((bytes_[offset_] & kOwnNames) == 0) return entry;
    entry.names = entry.values;
    for (std::size_t i = 0; i < entry.fields; ++i) read_word(entry.values);
    return entry;
  }

 private:
  std::string_view bytes_;
  std::uint64_t base_time_;
  std::size_t next_;
  std::size_t offset_ = 0;
  const char* body_ = nullptr;
  StreamId id_;
};

std::size_t StreamLog::bytes() const {
  return node_bytes_ + 2 * nodes_.size() * sizeof(Nodes::value_type);
}

void StreamLog::walk(StreamId first, StreamId last, Direction direction,
                     absl::FunctionRef<bool(const Entry&)> visit) const {
  if (first > last) return;
  // Gives `take` the entries of a node that are in range, oldest first.
  const auto read = [&](const Nodes::value_type& node, auto take) {
    for (Reader reader(node); reader.next() && reader.id() <= last;) {
      if (reader.id() >= first && !take(reader.entry())) return false;
    }
    return true;
  };
  auto begin = nodes_.upper_bound(first);
  if (begin != nodes_.begin() && std::prev(begin)->second.last >= first) --begin;
  auto end = nodes_.upper_bound(last);

  if (direction == Direction::forward) {
    while (begin != end && read(*begin, visit)) ++begin;
    return;
  }
  while (end != begin) {
    absl::InlinedVector<Entry, 100> entries;
    read(*--end, [&](const Entry& entry) {
      entries.push_back(entry);
      return true;
    });
    if (!std::ranges::all_of(entries.rbegin(), entries.rend(), visit)) return;
  }
}

void StreamLog::for_each_node(NodeVisitor visit) const {
  for (const auto& node : nodes_) Reader(node).show_to(visit);
}

std::optional<StreamLog::Entry> StreamLog::first_of(StreamId first, StreamId last,
                                                    Direction direction) const {
  std::optional<Entry> found;
  walk(first, last, direction, [&](const Entry& entry) {
    found = entry;
    return false;
  });
  return found;
}

void StreamLog::append(StreamId id, protocol::Words words, Editing editing) {
  auto& [first, node] = *node_to_append(id, words, editing);
  std::string& out = node.bytes;
  const std::size_t old_size = out.size();
  const bool own_names = !has_names(words, {out.data(), node.names_size});
  const std::size_t fields = words.size() / 2;

  out += own_names ? kOwnNames : char{0};
  append_varint(out, id.time - first.time);
  append_varint(out, id.sequence);
  append_varint(out, varint_size(fields) + (own_names ? stored_size(words, names) : 0) +
                         stored_size(words, values));
  append_varint(out, fields);
  if (own_names) append_words(out, words, names);
  append_words(out, words, values);
  before_splice(node, {out.data(), old_size}, old_size, 0, out.size() - old_size);

  const StreamId old_last = std::exchange(node.last, id);
  ++node.stored;
  ++node.live;
  ++size_;
  node_bytes_ += out.size() - old_size;
  if (editing.undo == nullptr) return;
  editing.undo->push([this, grown = &node, old_size, old_last] {
    before_splice(*grown, grown->bytes, old_size, grown->bytes.size() - old_size, 0);
    node_bytes_ -= grown->bytes.size() - old_size;
    --size_;
    --grown->live;
    --grown->stored;
    grown->last = old_last;
    grown->bytes.resize(old_size);
  });
}

StreamLog::Nodes::iterator StreamLog::node_to_append(StreamId id, protocol::Words words,
                                                     Editing editing) {
  if (!nodes_.empty()) {
    const auto tail = std::prev(nodes_.end());
    Node& node = tail->second;
    const auto within = [](std::size_t size, std::size_t limit) {
      return limit == 0 || size < limit;
    };
    const std::size_t bytes = stored_size(words, names) + stored_size(words, values);
    // XSETID can go back to before entries that were deleted.
    if (id > node.last && within(node.stored, editing.limits.stream_node_max_entries) &&
        within(node.bytes.size() + bytes, editing.limits.stream_node_max_bytes)) {
      return tail;
    }
    if (node.stored > 1) node.bytes.shrink_to_fit();
  }
  const auto added = nodes_.try_emplace(nodes_.end(), id);
  Node& node = added->second;
  append_words(node.bytes, words, names);
  node.names_size = node.bytes.size();
  node_bytes_ += node.names_size;
  if (editing.undo != nullptr) editing.undo->push([this, id] { drop(nodes_.find(id), nullptr); });
  return added;
}

bool StreamLog::erase(StreamId id, UndoLog* undo) {
  auto node = nodes_.upper_bound(id);
  if (node == nodes_.begin()) return false;
  for (Reader reader(*--node); reader.next();) {
    if (reader.id() != id) continue;
    node->second.live == 1 ? drop(node, undo) : mark_deleted(node->second, reader.offset(), undo);
    return true;
  }
  return false;
}

// Whether the rule removes `count` more entries, the last of which has this ID.
bool StreamLog::is_excess(const StreamTrim& rule, std::size_t count, StreamId id) const {
  return rule.max_length ? size_ - count >= *rule.max_length : id < rule.min_id;
}

std::size_t StreamLog::trim(const StreamTrim& rule, UndoLog* undo) {
  const std::size_t old_size = size_;
  while (!nodes_.empty()) {
    Node& node = nodes_.begin()->second;
    if (rule.most != 0 && old_size - size_ + node.live > rule.most) break;
    if (!is_excess(rule, node.live, node.last)) {
      if (rule.whole_nodes_only) break;
      for (Reader reader(*nodes_.begin()); reader.next() && is_excess(rule, 1, reader.id());) {
        mark_deleted(node, reader.offset(), undo);
      }
      if (node.live > 0) break;
    }
    drop(nodes_.begin(), undo);
  }
  return old_size - size_;
}

std::size_t StreamLog::trim_selectively(const StreamTrim& rule, StreamId last,
                                        absl::FunctionRef<bool(StreamId)> may_go, UndoLog* undo) {
  const std::size_t old_size = size_;
  for (auto next = nodes_.begin(); next != nodes_.end() && next->first <= last;) {
    const auto place = next++;
    Node& node = place->second;
    if (rule.most != 0 && old_size - size_ + node.live > rule.most) break;
    const bool goes_on = is_excess(rule, node.live, node.last);
    for (Reader reader(*place); reader.next() && is_excess(rule, 1, reader.id());) {
      if (may_go(reader.id())) mark_deleted(node, reader.offset(), undo);
    }
    if (node.live == 0) drop(place, undo);
    if (!goes_on) break;
  }
  return old_size - size_;
}

void StreamLog::before_splice(const Node& node, std::string_view bytes, std::size_t offset,
                              std::size_t from, std::size_t to) const noexcept {
  if (frozen_) frozen_->before_splice(FrozenBlocks::id_of(&node), bytes, offset, from, to);
}

void StreamLog::mark_deleted(Node& node, std::size_t offset, UndoLog* undo) {
  before_splice(node, node.bytes, offset, 1, 1);
  node.bytes[offset] ^= kDeleted;
  --node.live;
  --size_;
  if (undo == nullptr) return;
  undo->push([this, &node, offset] {
    node.bytes[offset] ^= kDeleted;
    ++node.live;
    ++size_;
  });
}

void StreamLog::drop(Nodes::iterator node, UndoLog* undo) {
  if (frozen_) frozen_->before_drop(FrozenBlocks::id_of(&node->second), node->second.bytes);
  size_ -= node->second.live;
  node_bytes_ -= node->second.bytes.size();
  Nodes::node_type dropped = nodes_.extract(node);
  if (undo == nullptr) return;
  undo->push([this, dropped = std::move(dropped)]() mutable {
    size_ += dropped.mapped().live;
    node_bytes_ += dropped.mapped().bytes.size();
    nodes_.insert(std::move(dropped));
  });
}

// A cursor counts nodes.
std::uint64_t StreamLog::move_parts(Mover& mover, std::uint64_t cursor) {
  if (cursor >= nodes_.size()) return 0;
  auto node = std::next(nodes_.begin(), static_cast<std::ptrdiff_t>(cursor));
  for (const std::size_t end = end_of_part(cursor, nodes_.size()); cursor < end; ++cursor) {
    const auto old = node++;
    mover.offer(old->second.bytes);
    if (!mover.wants(&*old)) continue;
    Nodes successor;
    successor.insert(std::move(*old));
    nodes_.erase(old);
    nodes_.merge(successor);
  }
  return cursor < nodes_.size() ? cursor : 0;
}

StreamLog::Past::Past(const StreamLog& log) : log_(log) {
  nodes_.reserve(log.nodes());
  for (const auto& [first, node] : log.nodes_)
    nodes_.push_back({&node, first.time, node.names_size});
  log.frozen_.set(&blocks_);
}

void StreamLog::Past::for_each_node(NodeVisitor visit, Pause pause) {
  for (const OldNode& old : nodes_) {
    blocks_.take(
        FrozenBlocks::id_of(old.node), [&] { return std::string_view(old.node->bytes); },
        [&](std::string_view bytes) {
          Reader(bytes, old.base_time, old.names_size).show_to(visit);
        });
    pause();
  }
}

}  // namespace cairn::storage
