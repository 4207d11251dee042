#include "storage/types/stream_producers.hpp"

#include <algorithm>
#include <bit>
#include <memory>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "storage/persist/bytes.hpp"

namespace cairn::storage {
namespace {

// Estimates, for bytes(). Each name is held twice.
std::size_t bytes_of_producer(std::string_view name) {
  constexpr std::size_t kFixed = 200;
  return kFixed + (2 * name.size());
}

std::size_t bytes_of_record(std::string_view name) {
  constexpr std::size_t kFixed = 150;
  return kFixed + (2 * name.size());
}

}  // namespace

// It must be the name that Redis gives, since records pass between the two.
std::string StreamProducers::name_for(protocol::Words fields) {
  XXH128_hash_t sum{};
  XXH128_hash_t parity{};
  std::string pair;
  for (std::size_t i = 0; i < fields.size(); i += 2) {
    pair = fields[i];
    append_little_endian(pair, fields[i].size(), 8);
    pair += fields[i + 1];
    const XXH128_hash_t hash = XXH3_128bits(pair.data(), pair.size());
    sum = {sum.low64 + hash.low64, sum.high64 + hash.high64};
    parity = {parity.low64 ^ hash.low64, parity.high64 ^ hash.high64};
  }
  std::string name;
  append_little_endian(name, sum.low64 ^ std::rotl(parity.high64, 1), 8);
  append_little_endian(name, sum.high64 ^ std::rotl(parity.low64, 1), 8);
  return name;
}

Instant StreamProducers::deadline_of(StreamId id) const {
  constexpr std::uint64_t kLatest = std::uint64_t{1} << 62;  // so that the sum cannot overflow
  const std::chrono::milliseconds added(std::min(id.time, kLatest));
  return Instant(added + std::chrono::seconds(limits_.seconds));
}

std::optional<StreamId> StreamProducers::find(Message message, Instant now) const {
  const auto producer = producers_.find(message.producer);
  if (producer == producers_.end()) return std::nullopt;
  const auto& [records, numbers] = producer->second;
  const auto number = numbers.find(message.name);
  if (number == numbers.end()) return std::nullopt;
  const StreamId id = records.at(number->second).id;
  return now > deadline_of(id) ? std::nullopt : std::optional(id);
}

StreamProducers::Census StreamProducers::census(Instant now) const {
  Census census{.producers = producers_.size(), .records = records_};
  for (const auto& [deadline, name] : deadlines_) {
    if (deadline >= now) break;
    const Records& records = producers_.at(name).records;
    const auto expired = static_cast<std::size_t>(std::ranges::count_if(
        records, [&](const auto& each) { return now > deadline_of(each.second.id); }));
    census.records -= expired;
    if (expired == records.size()) --census.producers;
  }
  return census;
}

Deadline StreamProducers::next_deadline(Instant from) const {
  const auto next = deadlines_.lower_bound({from, {}});
  return next != deadlines_.end() ? Deadline(next->first) : std::nullopt;
}

void StreamProducers::for_each(
    absl::FunctionRef<void(std::string_view, const Records&)> visit) const {
  for (const auto& [name, producer] : producers_) visit(name, producer.records);
}

// Puts `next` under that number, or with none removes what is there. Returns what was there.
std::optional<StreamProducers::Record> StreamProducers::exchange(const std::string& producer,
                                                                 std::uint64_t number,
                                                                 std::optional<Record> next) {
  if (frozen_) frozen_->before_change(producer);
  const auto [place, is_new] = producers_.try_emplace(producer);
  auto& [records, numbers] = place->second;
  if (is_new) {
    bytes_ += bytes_of_producer(producer);
  } else {
    deadlines_.erase({deadline_of(records.begin()->second.id), producer});
  }
  std::optional<Record> old;
  if (auto node = records.extract(number)) {
    old = std::move(node.mapped());
    numbers.erase(old->name);
    bytes_ -= bytes_of_record(old->name);
    --records_;
  }
  if (next) {
    bytes_ += bytes_of_record(next->name);
    ++records_;
    numbers.emplace(next->name, number);
    records.emplace(number, std::move(*next));
  }
  if (records.empty()) {
    bytes_ -= bytes_of_producer(producer);
    producers_.erase(place);
  } else {
    deadlines_.emplace(deadline_of(records.begin()->second.id), producer);
  }
  return old;
}

// `producer` is a copy, since the caller's may be freed here.
void StreamProducers::change(std::string producer, std::uint64_t number, std::optional<Record> next,
                             UndoLog* undo) {
  std::optional<Record> old = exchange(producer, number, std::move(next));
  if (undo == nullptr) return;
  undo->push([this, producer = std::move(producer), number,
              old = std::make_unique<std::optional<Record>>(std::move(old))] {
    exchange(producer, number, std::move(*old));
  });
}

void StreamProducers::drop_oldest(const std::string& producer, UndoLog* undo) {
  change(producer, producers_.at(producer).records.begin()->first, std::nullopt, undo);
}

void StreamProducers::save_settings(UndoLog* undo) {
  if (undo == nullptr) return;
  undo->push([this, limits = limits_, is_own = has_own_limits_, counters = counters_] {
    limits_ = limits;
    has_own_limits_ = is_own;
    counters_ = counters;
  });
}

void StreamProducers::add(Message message, StreamId id, Editing editing) {
  save_settings(editing.undo);
  limits_ = limits(editing.limits);
  ++counters_.added;
  const std::string name(message.producer);
  std::uint64_t number = 0;
  if (const auto known = producers_.find(name); known != producers_.end()) {
    const auto& [records, numbers] = known->second;
    number = records.rbegin()->first + 1;
    if (const auto old = numbers.find(message.name); old != numbers.end()) {
      change(name, old->second, std::nullopt, editing.undo);
    } else if (records.size() >= limits_.records) {
      drop_oldest(name, editing.undo);
    }
  }
  change(name, number, Record{std::string(message.name), id}, editing.undo);
}

void StreamProducers::set_limits(Limits limits, UndoLog* undo) {
  while (!empty()) drop_oldest(producers_.begin()->first, undo);
  save_settings(undo);
  limits_ = limits;
  has_own_limits_ = true;
}

void StreamProducers::set_counters(Counters counters, UndoLog* undo) {
  save_settings(undo);
  counters_ = counters;
}

std::vector<std::string> StreamProducers::remove_expired(Instant now, std::size_t limit,
                                                         UndoLog* undo) {
  std::vector<std::string> names;
  while (names.size() < limit && !empty() && now > deadlines_.begin()->first) {
    const std::string& producer = deadlines_.begin()->second;
    names.push_back(producers_.at(producer).records.begin()->second.name);
    drop_oldest(producer, undo);
  }
  return names;
}

void StreamProducers::Past::for_each(
    absl::FunctionRef<void(std::string_view, const Records&)> visit, Pause pause) {
  for (const auto& all = live_.producers_;; pause()) {
    check();
    const auto live = last_visited_ ? all.upper_bound(*last_visited_) : all.begin();
    const auto noted = last_visited_ ? changed_.upper_bound(*last_visited_) : changed_.begin();
    if (live == all.end() && noted == changed_.end()) return;
    const bool is_noted =
        noted != changed_.end() && (live == all.end() || noted->first <= live->first);
    last_visited_ = is_noted ? noted->first : live->first;
    const Records& records = is_noted ? noted->second : live->second.records;
    if (!records.empty()) visit(*last_visited_, records);
  }
}

void StreamProducers::Past::before_change(const std::string& producer) noexcept {
  if (last_visited_ && producer <= *last_visited_) return;
  note([&] {
    const auto [noted, is_first] = changed_.try_emplace(producer);
    const auto live = live_.producers_.find(producer);
    if (is_first && live != live_.producers_.end()) noted->second = live->second.records;
  });
}

}  // namespace cairn::storage
