#include "server/services/replication/replica.hpp"

#include <array>
#include <system_error>
#include <utility>

#include <fmt/core.h>

#include "storage/store.hpp"

namespace cairn::server {
namespace {

// Strips the port, and the brackets around an IPv6 address.
std::string host_of(std::string_view address) {
  address = address.substr(0, address.rfind(':'));
  return std::string(address.starts_with('[') ? address.substr(1, address.size() - 2) : address);
}

}  // namespace

Replica::Replica(Session& client, Backlog& backlog)
    : session(client.weak_from_this()),
      profile{{host_of(client.peer.address)}},
      reader(backlog, client.waker()) {}

OutputSource::Flow Replica::pull(protocol::Buffer& out) {
  const std::lock_guard lock(mutex_);
  if (reader.is_lost()) return Flow::broken;
  out.append(std::exchange(text_, {}));
  if (state_ == State::online) return pull_stream(out);
  if (state_ != State::receiving) return Flow::idle;
  try {
    const std::size_t size = snapshot_->read(sent_, out.room(kBytesPerPull).first(kBytesPerPull));
    out.commit(size);
    sent_ += size;
  } catch (const std::system_error&) {
    return Flow::broken;
  }
  if (sent_ < snapshot_->size()) return Flow::more;
  if (profile.only_snapshot) return Flow::ended;
  snapshot_.reset();
  last_acknowledgement = storage::coarse_now();
  state_ = State::online;
  return Flow::more;
}

OutputSource::Flow Replica::pull_stream(protocol::Buffer& out) {
  if (reader.read(out, kBytesPerPull)) return Flow::more;
  // At its end, the stream is between two transactions.
  if (!reader.is_lost() && std::exchange(owes_manifest_, false)) {
    protocol::Reply request;
    request.bulks(std::array<std::string_view, 3>{"REPLCONF", "MANIFEST", *manifest_});
    out.append(request.buffer().view());
  }
  return Flow::idle;
}

void Replica::tell(const std::shared_ptr<const std::string>& manifest) {
  {
    const std::lock_guard lock(mutex_);
    if (!profile.takes_manifest || std::exchange(manifest_, manifest) == manifest) return;
    owes_manifest_ = true;
  }
  wake();
}

void Replica::advance(State next, std::string_view text) {
  {
    const std::lock_guard lock(mutex_);
    text_ += text;
    last_acknowledgement = storage::coarse_now();
    state_ = next;
  }
  wake();
}

void Replica::send_snapshot(std::shared_ptr<const Spool> file) {
  const std::string header = fmt::format("${}\r\n", file->size());
  {
    const std::lock_guard lock(mutex_);
    snapshot_ = std::move(file);
  }
  advance(State::receiving, header);
}

void Replica::keep_alive() {
  {
    const std::lock_guard lock(mutex_);
    if (state_ > State::snapshotting) return;
    text_ += '\n';
  }
  wake();
}

void Replica::wake() const {
  if (const auto client = session.lock()) client->wake();
}

}  // namespace cairn::server
