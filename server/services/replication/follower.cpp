#include "server/services/replication/follower.hpp"

#include <pthread.h>

#include <algorithm>
#include <bit>
#include <utility>

#include "server/clients/sessions/clients.hpp"
#include "server/process/log.hpp"
#include "server/services/persistence/replayer.hpp"
#include "server/services/replication/uplink.hpp"
#include "storage/pages.hpp"

namespace cairn::server {

namespace {

using namespace std::chrono_literals;

constexpr auto kPauseAfterLostLink = 20ms;
constexpr auto kPauseAfterRefusal = 500ms;
constexpr auto kPauseAfterFailedSync = 1s;
constexpr auto kPauseAfterDiverging = 5s;
constexpr auto kLongestPause = 60s;
// If the link breaks after more full syncs in a row than this, back off: syncing probably cannot
// succeed, as when the primary's output buffer limit is reached while the replica loads.
constexpr std::uint64_t kSyncsWithoutPause = 2;

// Exponential back-off: `first` after one failure, doubling with each further failure.
std::chrono::seconds back_off(std::chrono::seconds first, std::uint64_t failures) {
  for (; failures > 1 && first < kLongestPause; --failures) first *= 2;
  return std::min(first, kLongestPause);
}

// Makes `text` safe as a value in INFO. An equals sign would make clients parse it as key=value
// pairs.
std::string printable(std::string_view text) {
  constexpr std::size_t kLongest = 256;
  std::string shown(text.substr(0, kLongest));
  std::ranges::replace_if(shown, [](char c) { return c < ' ' || c > '~' || c == '='; }, '?');
  return shown;
}

}  // namespace

Follower::Follower(const ReplicationWiring& server) : server_(server) {}

Follower::~Follower() {
  stop();
}

void Follower::follow(std::optional<HostAndPort> primary, Takeover takeover) {
  std::unique_lock lock(mutex_);
  status_ = {.primary = std::move(primary), .divergence = std::move(status_.divergence)};
  recent_syncs_ = 0;
  takeover_ = takeover;
  is_new_ = is_paused_ = true;
  const std::shared_ptr<Uplink> old = std::exchange(uplink_, nullptr);
  lock.unlock();
  if (old) old->cancel();
  registrations_.forget();

  lock.lock();
  is_paused_ = false;
  if (!thread_.joinable() && status_.primary && !stopping_)
    thread_ = std::thread([this] { work(); });
  changed_.notify_all();
}

void Follower::stop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  follow(std::nullopt);
  if (thread_.joinable()) thread_.join();
}

void Follower::forget_divergence() {
  const std::lock_guard lock(mutex_);
  status_.divergence.clear();
}

Follower::Status Follower::status() const {
  const std::lock_guard lock(mutex_);
  Status now = status_;
  if (uplink_) now.last_input = uplink_->last_active;
  if (const auto difference = registrations_.difference())
    now.registrations = printable(*difference);
  return now;
}

void Follower::set_gate(const Settings& settings) const {
  const std::lock_guard lock(mutex_);
  const bool is_stale =
      status_.primary && (status_.state != State::connected || !status_.divergence.empty());
  server_.gate.set_if(
      is_stale && !settings.replica_serve_stale_data, Gate::kPrimaryDown,
      "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.");
}

void Follower::set_state(const Uplink& uplink, State state) {
  {
    const std::lock_guard lock(mutex_);
    if (&uplink != uplink_.get()) return;
    const State former = std::exchange(status_.state, state);
    if (former == State::connected) status_.down_since = storage::coarse_now();
    if (state == State::connect) ++status_.failures;
    if (state == State::connected) {
      connected_at_ = Clock::now();
      recent_syncs_ = former == State::sync ? recent_syncs_ + 1 : 0;
      status_.failed_syncs = 0;
      status_.link_error.clear();
      if (former == State::sync) status_.divergence.clear();
    }
  }
  set_gate(*server_.settings.get());
}

void Follower::note_failure(const Uplink& uplink, std::string_view cause) {
  const std::string shown = printable(cause);
  {
    // Log each cause only once, since a primary may be down for days.
    const std::lock_guard lock(mutex_);
    if (uplink.killed() || std::exchange(status_.link_error, shown) == shown) return;
  }
  server_.log.warning("Cannot follow {}: {}", uplink.peer.address, cause);
}

// Returns when to ask for a full sync.
Follower::Clock::time_point Follower::note_failed_command(std::string_view error) {
  const std::string shown = printable(error);
  const std::uint64_t count = ++failed_commands;
  std::unique_lock lock(mutex_);
  const bool is_first = status_.divergence.empty();
  if (is_first && (recent_syncs_ == 0 || Clock::now() - connected_at_ >= kLongestPause))
    recent_syncs_ = 1;
  const auto pause = back_off(kPauseAfterDiverging, recent_syncs_);
  if (is_first) {
    status_.divergence = shown;
    status_.next_attempt = Clock::now() + pause;
  }
  const Clock::time_point next_attempt = status_.next_attempt;
  lock.unlock();

  if (is_first) {
    set_gate(*server_.settings.get());
    server_.log.warning(
        "This replica has diverged from its primary: {}. It acknowledges nothing more, and will "
        "ask for a full sync in {} s",
        shown, pause.count());
  } else if (std::has_single_bit(count)) {  // log only the 2nd, 4th, 8th... failure
    server_.log.warning("Another command from the primary has failed: {}", shown);
  }
  return next_attempt;
}

// Replicates over one connection until it ends. Returns how long to wait before reconnecting.
Follower::Clock::duration Follower::attempt(const std::shared_ptr<Uplink>& uplink,
                                            Takeover takeover) {
  bool was_up = false;
  try {
    set_state(*uplink, State::handshake);
    if (!uplink->handshake(takeover)) {
      set_state(*uplink, State::sync);
      uplink->load_snapshot();
    }
    server_.clients.add(uplink);
    set_state(*uplink, State::connected);
    was_up = true;
    uplink->apply_stream();
  } catch (const std::exception& error) {
    note_failure(*uplink, error.what());
  }
  server_.clients.remove(*uplink);
  uplink->hang_up();
  set_state(*uplink, State::connect);

  const std::lock_guard lock(mutex_);
  if (uplink_ != uplink) return {};
  if (!was_up) {
    if (!uplink->may_have_cost_a_snapshot()) return kPauseAfterRefusal;
    return back_off(kPauseAfterFailedSync, ++status_.failed_syncs);
  }
  if (!status_.divergence.empty()) return status_.next_attempt - Clock::now();
  if (Clock::now() - connected_at_ >= kLongestPause) recent_syncs_ = 0;
  if (recent_syncs_ <= kSyncsWithoutPause) return kPauseAfterLostLink;
  return back_off(kPauseAfterFailedSync, recent_syncs_ - kSyncsWithoutPause);
}

void Follower::work() {
  pthread_setname_np(pthread_self(), "cairn-follow");
  replayer_ = std::make_unique<Replayer>(server_, server_.scripting);
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    if (!status_.primary || is_paused_ || server_.gate.has(Gate::kLoadingData)) {
      changed_.wait_for(lock, status_.primary ? 20ms : 1s);
      heap::release_if_shrunk();
      continue;
    }
    is_new_ = false;
    const auto uplink = uplink_ = std::make_shared<Uplink>(
        server_, *status_.primary, *replayer_, registrations_,
        [this](std::string_view error) { return note_failed_command(error); });
    const Takeover takeover = std::exchange(takeover_, Takeover::none);
    lock.unlock();
    const Clock::duration pause = attempt(uplink, takeover);

    lock.lock();
    if (uplink_ != uplink) continue;  // follow() has been called
    uplink_.reset();
    status_.next_attempt = Clock::now() + pause;
    changed_.wait_for(lock, pause, [&] { return is_new_; });
  }
}

}  // namespace cairn::server
