// Entries come in nodes. A node is a first ID and a listpack of
//
//   live count | deleted count | number of shared names | the names | 0 | entries
//
// and an entry is
//
//   flags | time and sequence, less the first ID's | values, or a count and pairs | its elements
#include "storage/persist/rdb_stream.hpp"

#include <algorithm>
#include <vector>

#include "storage/persist/rdb_packing.hpp"

namespace cairn::storage::rdb {
namespace {

constexpr std::int64_t kDeleted = 1;
constexpr std::int64_t kSharesNames = 2;
constexpr std::size_t kIdBytes = 16;
constexpr std::int64_t kUnknownEntriesRead = -1;

StreamId raw_id(ByteReader& in) {
  return {in.big_endian(8), in.big_endian(8)};
}

std::string raw_id(StreamId id) {
  std::string bytes;
  append_big_endian(bytes, id.time, 8);
  append_big_endian(bytes, id.sequence, 8);
  return bytes;
}

class StreamReader {
 public:
  StreamReader(Input& in, int version, const EncodingLimits& limits)
      : in_(in), version_(version), editor_(*stream_, {nullptr, limits}) {}

  std::unique_ptr<Stream> read() {
    for (auto left = in_.length(); left > 0; --left) read_node();
    read_history();
    for (auto left = in_.length(); left > 0; --left) read_group();
    return std::move(stream_);
  }

 private:
  void expect(bool sound, std::string_view what) const {
    if (!sound) throw in_.error(std::string("a stream's ").append(what).append(" are corrupt"));
  }
  StreamId id() { return {in_.length(), in_.length()}; }
  Instant time() {
    return Instant(
        std::chrono::milliseconds(std::max<std::int64_t>(in_.signed_little_endian(8), 0)));
  }

  void read_node() {
    const std::string key = in_.string();
    expect(key.size() == kIdBytes, "nodes");
    ByteReader key_reader(key);
    const StreamId first = raw_id(key_reader);
    const std::string bytes = in_.string();
    try {
      Unpacker node(Packing::listpack, bytes);
      const std::size_t size_after = stream_->log().size() + node.next_integer();
      node.next_integer();
      std::vector<std::string> names;
      for (auto left = node.next_integer(); left > 0; --left) names.emplace_back(node.next());
      expect(node.next_integer() == 0, "nodes");
      while (!node.done()) read_entry(node, first, names);
      expect(stream_->log().size() == size_after, "nodes");
    } catch (const FormatError& error) {
      throw in_.error(error.what());  // with the offset in the file
    }
  }

  void read_entry(Unpacker& node, StreamId first, const std::vector<std::string>& names) {
    const std::int64_t flags = node.next_integer();
    const StreamId id{first.time + node.next_integer(), first.sequence + node.next_integer()};
    const bool shares_names = (flags & kSharesNames) != 0;
    const std::size_t fields = shares_names ? names.size() : node.next_integer();
    std::vector<std::string> own;
    while (own.size() / (shares_names ? 1 : 2) < fields) own.emplace_back(node.next());
    node.next_integer();
    if ((flags & kDeleted) != 0) return;
    std::vector<std::string_view> words;
    for (std::size_t i = 0; i < own.size(); ++i) {
      if (shares_names) words.emplace_back(names[i]);
      words.emplace_back(own[i]);
    }
    expect(fields > 0 && id > stream_->history().last_id, "entries");
    editor_.append(id, words);
  }

  void read_history() {
    const std::uint64_t size = in_.length();
    Stream::History history{.last_id = id(), .entries_added = size};
    if (version_ >= 2) {
      id();  // the first, which the entries tell
      history.max_deleted_id = id();
      history.entries_added = in_.length();
    }
    expect(size == stream_->log().size() && history.last_id >= stream_->history().last_id,
           "counts");
    editor_.set_history(history);
  }

  void read_group() {
    const std::string name = in_.string();
    expect(stream_->group(name) == nullptr, "groups");
    Stream::Position position{id()};
    position.entries_read = version_ >= 2 ? static_cast<std::int64_t>(in_.length())
                                          : stream_->entries_up_to(position.last_id);
    if (position.entries_read == kUnknownEntriesRead) position.entries_read.reset();
    editor_.add_group(name, position);

    Deliveries unowned;
    for (auto left = in_.length(); left > 0; --left) {
      const StreamId id = raw_id(in_);
      const Stream::Delivery delivery{nullptr, time(), static_cast<std::int64_t>(in_.length())};
      expect(unowned.emplace(id, delivery).second, "pending entries");
    }
    for (auto left = in_.length(); left > 0; --left) read_consumer(*stream_->group(name), unowned);
    expect(unowned.empty(), "pending entries");
  }

  using Deliveries = absl::btree_map<StreamId, Stream::Delivery>;

  void read_consumer(const Stream::Group& group, Deliveries& unowned) {
    const std::string name = in_.string();
    expect(group.consumer(name) == nullptr, "consumers");
    const Stream::Consumer& consumer = editor_.see_consumer(group, name, time());
    if (version_ >= 3) time();
    for (auto left = in_.length(); left > 0; --left) {
      const auto found = unowned.find(raw_id(in_));
      expect(found != unowned.end(), "pending entries");
      found->second.consumer = &consumer;
      editor_.set_pending(group, found->first, found->second);
      unowned.erase(found);
    }
  }

  Input& in_;
  int version_;
  std::unique_ptr<Stream> stream_ = std::make_unique<Stream>();
  Stream::Editor editor_;
};

// Gathers entries into nodes of Redis's default size.
class NodeWriter {
 public:
  void add(const StreamLog::Entry& entry) {
    std::vector<std::string_view> words;
    entry.for_each_word([&](std::string_view word) { words.push_back(word); });
    std::vector<std::string_view> names(entry.fields);
    for (std::size_t i = 0; i < names.size(); ++i) names[i] = words[2 * i];
    if (count_ == 0) {
      first_ = entry.id;
      names_ = names;
    }
    const bool shares_names = names == names_;
    const auto fields = static_cast<std::int64_t>(entry.fields);
    entries_.add(shares_names ? kSharesNames : 0);
    entries_.add(static_cast<std::int64_t>(entry.id.time - first_.time));
    entries_.add(static_cast<std::int64_t>(entry.id.sequence - first_.sequence));
    if (!shares_names) entries_.add(fields);
    for (std::size_t i = 0; i < words.size(); ++i) {
      if (i % 2 == 1 || !shares_names) entries_.add(words[i]);
    }
    entries_.add(shares_names ? fields + 3 : 2 * fields + 4);
    if (std::cmp_equal(++count_, kDefaultEncodingLimits.stream_node_max_entries) ||
        entries_.bytes() >= kDefaultEncodingLimits.stream_node_max_bytes) {
      end_node();
    }
  }

  void write(Output& out) {
    if (count_ > 0) end_node();
    out.length(nodes_.size());
    for (const auto& [first, bytes] : nodes_) {
      out.string(raw_id(first));
      out.string(bytes);
    }
  }

 private:
  void end_node() {
    ListpackWriter node;
    for (const std::int64_t number : {count_, std::int64_t{0}, std::ssize(names_)})
      node.add(number);
    for (const std::string_view name : names_) node.add(name);
    node.add(0);
    node.add(std::exchange(entries_, {}));
    nodes_.emplace_back(first_, node.finish());
    count_ = 0;
  }

  std::vector<std::pair<StreamId, std::string>> nodes_;
  StreamId first_;
  std::vector<std::string_view> names_;
  ListpackWriter entries_;
  std::int64_t count_ = 0;
};

void write_id(Output& out, StreamId id) {
  out.length(id.time);
  out.length(id.sequence);
}

void write_group(Output& out, const Stream::Group& group) {
  write_id(out, group.position.last_id);
  out.length(group.position.entries_read.value_or(kUnknownEntriesRead));
  out.length(group.pending.size());
  for (const auto& [id, delivery] : group.pending) {
    out.bytes += raw_id(id);
    out.eight_bytes(delivery.time.time_since_epoch().count());
    out.length(delivery.count);
  }
  out.length(group.consumers.size());
  for (const auto& [name, consumer] : group.consumers) {
    out.string(name);
    out.eight_bytes(consumer.seen.time_since_epoch().count());
    out.length(consumer.pending.size());
    for (const StreamId id : consumer.pending) out.bytes += raw_id(id);
  }
}

}  // namespace

std::unique_ptr<Stream> read_stream(Input& in, int version, const EncodingLimits& limits) {
  return StreamReader(in, version, limits).read();
}

void write_stream(Output& out, const Stream& stream) {
  NodeWriter nodes;
  stream.log().walk({}, StreamId::max(), Direction::forward, [&](const StreamLog::Entry& entry) {
    nodes.add(entry);
    return true;
  });
  nodes.write(out);
  out.length(stream.log().size());
  write_id(out, stream.history().last_id);
  write_id(out, stream.first_id());
  write_id(out, stream.history().max_deleted_id);
  out.length(stream.history().entries_added);
  out.length(stream.groups().size());
  for (const auto& [name, group] : stream.groups()) {
    out.string(name);
    write_group(out, group);
  }
}

}  // namespace cairn::storage::rdb
