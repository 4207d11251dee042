#include "server/clients/sessions/notifier.hpp"

#include <string>
#include <utility>

#include <fmt/core.h>

namespace cairn::server {
namespace {

// The letter of `notify-keyspace-events` that enables `event`. Most events of lists, sets, hashes
// and sorted sets start with that letter.
char class_of(std::string_view event) {
  constexpr std::pair<std::string_view, char> kIrregular[] = {
      {"set", '$'},         {"setrange", '$'},       {"setbit", '$'},         {"incrby", '$'},
      {"append", '$'},      {"incrbyfloat", '$'},    {"pfadd", '$'},          {"rpush", 'l'},
      {"rpop", 'l'},        {"sortstore", 'l'},      {"georadiusstore", 'z'}, {"expired", 'x'},
      {"evicted", 'e'},     {"geosearchstore", 'z'}, {"keymiss", 'm'},        {"new", 'n'},
      {"overwritten", 'o'}, {"type_changed", 'c'},
  };
  for (const auto& [name, letter] : kIrregular) {
    if (name == event) return letter;
  }
  if (event.find('.') != std::string_view::npos) return 'd';  // as for a module's: json.set
  if (event[0] == 'x') return 't';
  return std::string_view("lshz").find(event[0]) != std::string_view::npos ? event[0] : 'g';
}

}  // namespace

void publish_on_commit(txn::Transaction& txn, PubSub& pubsub, const Settings& settings, Topic topic,
                       std::string_view channel, std::string_view message) {
  if (pubsub.empty()) return;
  txn.on_commit([&pubsub, &txn, topic, channel = std::string(channel),
                 message = std::string(message), limit = settings.output_limits.pubsub.hard] {
    pubsub.publish(topic, channel, message, {limit, txn.log_position()});
  });
}

void Notifier::happened(std::string_view event, storage::Db db, std::string_view key) {
  const auto wanted = [&](char letter) {
    return settings_->notify_keyspace_events.find(letter) != std::string::npos;
  };
  if (pubsub_.empty() || !wanted(class_of(event))) return;
  const auto publish = [&](std::string_view kind, std::string_view name, std::string_view text) {
    const std::string channel = fmt::format("__{}@{}__:{}", kind, db, name);
    publish_on_commit(txn_, pubsub_, *settings_, Topic::channel, channel, text);
  };
  if (wanted('K')) publish("keyspace", key, event);
  if (wanted('E')) publish("keyevent", event, key);
}

}  // namespace cairn::server
