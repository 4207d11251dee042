// The TypeInfo of streams, and their forms in the RDB format.
//
// Entries come in nodes. A node is a first ID and a listpack of
//
//   live count | deleted count | number of shared names | the names | 0 | entries
//
// and an entry is
//
//   flags | time and sequence, less the first ID's | values, or a count and pairs | its elements
//
// The form has five versions, each of which adds to the one before:
//
//   2  (type 19, RDB 10)  the counters behind a group's lag
//   3  (type 21, RDB 11)  each consumer's last active time
//   4  (type 26, RDB 13)  after the groups, the idempotency limits, records and counters
//   5  (type 27, RDB 14)  after a group's consumers, the IDs of its released entries
//
// An extended stream is written in version 5, and any other in version 2.

#include <algorithm>
#include <functional>
#include <vector>

#include "storage/persist/rdb_packing.hpp"
#include "storage/type_info.hpp"
#include "storage/types/frozen_groups.hpp"
#include "storage/types/stream.hpp"

namespace cairn::storage {
namespace {

using rdb::Input;
using rdb::ListpackWriter;
using rdb::Output;
using rdb::Unpacker;

constexpr std::int64_t kDeletedFlag = 1;
constexpr std::int64_t kSharesNames = 2;
constexpr std::size_t kIdBytes = 16;
constexpr std::int64_t kUnknownEntriesRead = -1;
constexpr std::int64_t kNeverActive = -1;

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
      : in_(in), version_(version), limits_(limits), editor_(*stream_, {nullptr, limits}) {}

  std::unique_ptr<Stream> read() {
    for (auto left = in_.length(); left > 0; --left) read_node();
    read_history();
    for (auto left = in_.length(); left > 0; --left) read_group();
    if (version_ >= 4) read_producers();
    return std::move(stream_);
  }

 private:
  void expect(bool is_valid, std::string_view part) const {
    if (!is_valid) throw in_.error(std::string("a stream's ").append(part).append(" are corrupt"));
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
      Unpacker node(rdb::Packing::listpack, bytes);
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
    if ((flags & kDeletedFlag) != 0) return;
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
      id();  // the first entry's ID, which is known from the entries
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
    if (version_ >= 5) read_released(*stream_->group(name), unowned);
    expect(unowned.empty(), "pending entries");
  }

  using Deliveries = absl::btree_map<StreamId, Stream::Delivery>;

  void read_consumer(const Stream::Group& group, Deliveries& unowned) {
    const std::string name = in_.string();
    expect(group.consumer(name) == nullptr, "consumers");
    const Stream::Consumer& consumer = editor_.see_consumer(group, name, time());
    const std::chrono::milliseconds active =
        version_ >= 3 ? std::chrono::milliseconds(in_.signed_little_endian(8))
                      : consumer.seen.time_since_epoch();
    if (active.count() >= 0) editor_.set_active(consumer, Instant(active));
    for (auto left = in_.length(); left > 0; --left) {
      auto [id, delivery] = take_named(unowned);
      delivery.consumer = &consumer;
      editor_.set_pending(group, id, delivery);
    }
  }

  void read_released(const Stream::Group& group, Deliveries& unowned) {
    for (auto left = in_.length(); left > 0; --left) {
      auto [id, delivery] = take_named(unowned);
      delivery.time = group.next_release();
      editor_.set_pending(group, id, delivery);
    }
  }

  // Takes out the delivery whose ID is next in the input.
  std::pair<StreamId, Stream::Delivery> take_named(Deliveries& unowned) {
    const auto node = unowned.extract(raw_id(in_));
    expect(!node.empty(), "pending entries");
    return {node.key(), node.mapped()};
  }

  void read_producers() {
    using Limits = StreamProducers::Limits;
    const Limits limits{in_.length(), in_.length()};
    expect(limits.seconds >= 1 && limits.seconds <= Limits::kMaxSeconds && limits.records >= 1 &&
               limits.records <= Limits::kMaxRecords,
           "idempotency limits");
    // Redis writes limits for every stream, and the usual ones must not make it extended.
    if (limits != Limits::of_server(limits_)) editor_.set_producer_limits(limits);
    for (auto producers = in_.length(); producers > 0; --producers) {
      const std::string producer = in_.string();
      for (auto left = in_.length(); left > 0; --left) {
        const std::string name = in_.string();
        editor_.remember({producer, name}, id());
      }
    }
    editor_.set_producer_counters({in_.length(), in_.length()});
  }

  Input& in_;
  int version_;
  const EncodingLimits& limits_;
  std::unique_ptr<Stream> stream_ = std::make_unique<Stream>();
  Stream::Editor editor_;
};

// Writes each node of a StreamLog as one node of the RDB format.
class NodeWriter {
 public:
  explicit NodeWriter(Output& out) : out_(out) {}

  // `walk` must call the visitor that it is given for each entry, and at the end of each node.
  void write(std::size_t nodes, absl::FunctionRef<void(StreamLog::NodeVisitor)> walk) {
    out_.length(nodes);
    walk({[&](const StreamLog::Entry& entry) { add(entry); }, [&] { end_node(); }});
  }

 private:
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
    ++count_;
  }

  void end_node() {
    ListpackWriter node;
    for (const std::int64_t number : {count_, std::int64_t{0}, std::ssize(names_)})
      node.add(number);
    for (const std::string_view name : names_) node.add(name);
    node.add(0);
    node.add(std::exchange(entries_, {}));
    out_.string(raw_id(first_));
    out_.string(node.finish());
    count_ = 0;
  }

  Output& out_;
  StreamId first_;
  std::vector<std::string_view> names_;
  ListpackWriter entries_;
  std::int64_t count_ = 0;
};

void write_id(Output& out, StreamId id) {
  out.length(id.time);
  out.length(id.sequence);
}

// What comes between the entries and the groups.
std::string summary_of(const Stream& stream) {
  Output out(rdb::Compression::none);
  out.length(stream.log().size());
  write_id(out, stream.history().last_id);
  write_id(out, stream.first_id());
  write_id(out, stream.history().max_deleted_id);
  out.length(stream.history().entries_added);
  out.length(stream.groups().size());
  return std::move(out.bytes);
}

void start_group(Output& out, std::string_view name, Stream::Position position,
                 std::size_t pending) {
  out.string(name);
  write_id(out, position.last_id);
  out.length(position.entries_read.value_or(kUnknownEntriesRead));
  out.length(pending);
}

void write_delivery(Output& out, StreamId id, FrozenGroups::Delivery delivery) {
  out.bytes += raw_id(id);
  out.eight_bytes(delivery.time.time_since_epoch().count());
  out.length(delivery.count);
}

// Takes a Stream::Consumer or a FrozenGroups::Consumer.
void start_consumer(Output& out, std::string_view name, const auto& consumer, std::size_t pending,
                    bool is_extended) {
  out.string(name);
  out.eight_bytes(consumer.seen.time_since_epoch().count());
  if (is_extended)
    out.eight_bytes(consumer.active ? consumer.active->time_since_epoch().count() : kNeverActive);
  out.length(pending);
}

// Writes what follows the groups. It takes the numbers when it is made, and the records later.
class ProducersWriter {
 public:
  using Visit = absl::FunctionRef<void(std::string_view, const StreamProducers::Records&)>;

  explicit ProducersWriter(const StreamProducers& producers)
      : limits_(producers.limits(kDefaultEncodingLimits)),
        counters_(producers.counters()),
        size_(producers.size()) {}

  void write(Output& out, absl::FunctionRef<void(Visit)> walk) const {
    for (const std::size_t number : {limits_.seconds, limits_.records, size_}) out.length(number);
    walk([&](std::string_view producer, const StreamProducers::Records& records) {
      out.string(producer);
      out.length(records.size());
      for (const auto& [unused, record] : records) {
        out.string(record.name);
        write_id(out, record.id);
      }
    });
    out.length(counters_.added);
    out.length(counters_.duplicates);
  }

 private:
  StreamProducers::Limits limits_;
  StreamProducers::Counters counters_;
  std::size_t size_;
};

class FrozenStream final : public rdb::FrozenValue {
 public:
  explicit FrozenStream(const Stream& stream)
      : is_extended_(stream.is_extended()),
        summary_(summary_of(stream)),
        log_(stream.log()),
        groups_(stream),
        producers_writer_(stream.producers()) {
    if (is_extended_) producers_.emplace(stream.producers());
  }

  void write(Output& out, Pause pause) override {
    NodeWriter(out).write(log_.nodes(), [&](auto visit) { log_.for_each_node(visit, pause); });
    out.bytes += summary_;
    for (const auto& [name, group] : groups_.groups()) write_group(out, name, group, pause);
    if (producers_)
      producers_writer_.write(out, [&](auto visit) { producers_->for_each(visit, pause); });
  }

 private:
  void write_group(Output& out, std::string_view name, const FrozenGroups::Group& group,
                   Pause pause) {
    const auto write_raw_id = [&](StreamId id) { out.bytes += raw_id(id); };
    start_group(out, name, group.position, group.pending);
    groups_.for_each_pending(group, std::bind_front(write_delivery, std::ref(out)), pause);
    out.length(group.consumers.size());
    for (const auto& [consumer_name, consumer] : group.consumers) {
      start_consumer(out, consumer_name, consumer, consumer.pending, is_extended_);
      groups_.for_each_pending(group, consumer_name, write_raw_id, pause);
      pause();
    }
    if (!is_extended_) return;
    out.length(group.released);
    groups_.for_each_released(group, write_raw_id, pause);
  }

  bool is_extended_;
  std::string summary_;
  StreamLog::Past log_;
  FrozenGroups groups_;
  ProducersWriter producers_writer_;
  std::optional<StreamProducers::Past> producers_;  // if it is extended
};

template <int version>
Record::Ptr load_stream(const Loading& loading) {
  return loading.make_record(StreamReader(loading.in, version, loading.limits).read());
}

void save_group(Output& out, std::string_view name, const Stream::Group& group, bool is_extended) {
  start_group(out, name, group.position, group.pending.size());
  for (const auto& [id, each] : group.pending)
    write_delivery(out, id, {each.shown_time(), each.count});
  out.length(group.consumers.size());
  for (const auto& [consumer_name, consumer] : group.consumers) {
    start_consumer(out, consumer_name, consumer, consumer.pending.size(), is_extended);
    for (const StreamId id : consumer.pending) out.bytes += raw_id(id);
  }
  if (!is_extended) return;
  out.length(group.released);
  auto next = group.by_age.begin();
  for (std::size_t left = group.released; left > 0; --left) out.bytes += raw_id((next++)->second);
}

void save_stream(Output& out, const Record& record) {
  const auto& stream = static_cast<const Stream&>(*record.value());
  const StreamLog& log = stream.log();
  NodeWriter(out).write(log.nodes(), [&](auto visit) { log.for_each_node(visit); });
  out.bytes += summary_of(stream);
  const bool is_extended = stream.is_extended();
  for (const auto& [name, group] : stream.groups()) save_group(out, name, group, is_extended);
  if (!is_extended) return;
  const StreamProducers& producers = stream.producers();
  ProducersWriter(producers).write(out, [&](auto visit) { producers.for_each(visit); });
}

std::unique_ptr<rdb::FrozenValue> freeze_stream(const Value& value) {
  return std::make_unique<FrozenStream>(static_cast<const Stream&>(value));
}

constexpr rdb::TypeId kVersion2(19);
constexpr rdb::TypeId kVersion5(27);
constexpr RdbForm kStreamForms[] = {
    {rdb::TypeId(15), load_stream<1>}, {kVersion2, load_stream<2>},
    {rdb::TypeId(21), load_stream<3>}, {rdb::TypeId(26), load_stream<4>},
    {kVersion5, load_stream<5>},
};

// Valkey has no such form, and nobody hears of an idempotency record's expiry.
constexpr Extension kExtendedStreams{.features = "idempotent producers or NACKed entries",
                                     .in_redis = {kVersion5, 14}};

}  // namespace

constinit const TypeInfo kStreamType{
    .name = "stream",
    .acl_category = "stream",
    .rdb_id = kVersion2,
    .rdb_forms = kStreamForms,
    .save = save_stream,
    .freeze = freeze_stream,
    .extension = &kExtendedStreams,
};

}  // namespace cairn::storage
