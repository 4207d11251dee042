#include "server/execution/observation.hpp"

#include <algorithm>
#include <string>

#include "protocol/numbers.hpp"
#include "server/clients/sessions/waiters.hpp"

namespace cairn::server {

using protocol::Words;

namespace {

// The size of a request as client libraries send it.
std::size_t encoded_size(Words words) {
  const auto header = [](std::size_t number) {
    return protocol::NumberText(static_cast<std::int64_t>(number)).view().size() + 3;
  };
  std::size_t bytes = header(words.size());
  for (const std::string_view word : words) bytes += header(word.size()) + word.size() + 2;
  return bytes;
}

}  // namespace

void Observation::follow_settings() {
  constexpr std::chrono::microseconds kLeastLatencyThreshold = std::chrono::milliseconds(1);
  const auto logged = settings_->slowlog_log_slower_than;
  slow_from_ =
      logged.count() >= 0 ? std::min(logged, kLeastLatencyThreshold) : kLeastLatencyThreshold;
  const auto least = [](std::int64_t bytes) {
    return bytes < 0 ? SIZE_MAX : static_cast<std::size_t>(bytes);
  };
  large_from_ = {least(settings_->commandlog_request_larger_than),
                 least(settings_->commandlog_reply_larger_than)};
}

CommandStats& Observation::stats_of(const Route& route) {
  const bool is_custom = route.custom != nullptr;
  std::vector<CommandStats*>& known = is_custom ? custom_stats_ : row_stats_;
  const std::size_t id = is_custom ? route.custom->id : route.row.id;
  if (id >= known.size()) known.resize(id + 1);
  if (known[id] == nullptr)
    known[id] = &stats_.command(is_custom ? route.custom->name : route.row.name);
  return *known[id];
}

void Observation::note_rejection(const Command* row) {
  timer_.lap();
  if (row != nullptr) ++stats_of({*row}).rejected;
}

// As in Redis, a request that is sent elsewhere has not run.
void Observation::note_failure(const Route& route, Words words, Ticks start,
                               const protocol::CommandError& error) {
  using enum protocol::ErrorCode;
  if (settings_->cluster.enabled && (error.code() == redirect || error.code() == cross_slot)) {
    timer_.lap();
    return note_rejection(route);
  }
  ++stats_of(route).failed;
  note_call(route, words, start);
}

void Observation::note_call(const Route& route, Words words, Ticks start) {
  timer_.lap();
  const std::chrono::nanoseconds time = timer_.clock().between(start, timer_.last_reading());
  ++stats_.commands;
  ++request_.session->commands_run;
  stats_of(route).record(time);
  if (time >= slow_from_) note_slow_call(route.row, words, time);
  if (!route.row.has(kSkipMonitor)) show_to_monitors(route.row, words);
}

void Observation::note_slow_call(const Command& row, Words words, std::chrono::nanoseconds time) {
  const auto microseconds = std::chrono::floor<std::chrono::microseconds>(time);
  const auto threshold = settings_->slowlog_log_slower_than;
  // EXEC leaves the log to its commands, but their times do not hold its wait for their locks.
  const bool is_logged = !row.has(kSkipSlowlog) || request_.was_parked_on_lock;
  if (microseconds >= threshold && threshold.count() >= 0 && is_logged) {
    monitoring_.slow_log.add(words, microseconds.count(), *request_.session, *settings_);
  }
  monitoring_.latency.note(row.has(kFast) ? "fast-command" : "command", time, *settings_);
}

protocol::Failure Observation::weigh(const Command& row, Words words, const protocol::Reply& reply,
                                     absl::FunctionRef<protocol::Failure()> run) {
  const Stopwatch stopwatch(timer_.clock());
  const protocol::Reply::Mark start = reply.mark();
  protocol::Failure failure = run();
  const std::size_t reply_bytes =
      failure ? std::string_view(failure->what()).size() + std::string_view("-\r\n").size()
              : reply.mark() - start;
  const auto nanoseconds = static_cast<std::uint64_t>(stopwatch.elapsed().count());
  monitoring_.hot_keys.note(row, words, {nanoseconds, encoded_size(words) + reply_bytes});
  timer_.lap();  // or the next command would be charged for this
  return failure;
}

void Observation::note_large(const Session& client, Words words, Sizes sizes) {
  if (sizes.request >= large_from_.request)
    monitoring_.large_requests.add(words, sizes.request, client, *settings_);
  if (sizes.reply >= large_from_.reply)
    monitoring_.large_replies.add(words, sizes.reply, client, *settings_);
  timer_.lap();
}

void Observation::note_end_of_wait(const Session& client, const Waiter& waiter,
                                   protocol::Reply::Mark start) {
  if (const auto error = client.reply.error_at(start)) {
    ++stats_of({waiter.row}).failed;
    stats_.count_error(*error);
  }
  if (const std::size_t bytes = client.reply.mark() - start; bytes >= large_from_.reply)
    monitoring_.large_replies.add(waiter.request.words(), bytes, client, *settings_);
}

void Observation::show_to_monitors(const Command& row, Words words) {
  if ((request_.conditions & Gate::kMonitored) == 0 || row.has(kAdmin)) return;
  const Peer& peer = request_.session->peer;
  std::string source =
      peer.is_unix ? "unix:" + peer.address.substr(0, peer.address.rfind(':')) : peer.address;
  if (request_.in_script) source = "lua";
  monitoring_.monitors.show(request_.db(), source, words, {settings_->output_limits.pubsub.hard});
}

}  // namespace cairn::server
