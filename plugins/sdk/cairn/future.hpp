#pragma once

#include <cstdint>
#include <utility>

#include <cairn/abi.h>
#include <cairn/error.hpp>
#include <cairn/read_api.hpp>

namespace cairn {

template <class T = void>
class Future;

// A transaction that has committed, and whose log record may not be on disk yet. With the log off
// it is complete at once. It belongs to the call that made it.
template <>
class Future<void> {
 public:
  Future(cairn_call* call, std::uint64_t ticket) : call_(call), ticket_(ticket) {}

  bool ready() const { return call_->host->is_durable(call_, ticket_) != 0; }

  // Only for a class that declares may_block, and outside any transaction. If the disk fails it
  // throws an Error with the code MISCONF.
  void wait() const { detail::check(call_, call_->host->await_durable(call_, ticket_)); }
  void get() const { wait(); }

  bool is_later_than(const Future& other) const { return ticket_ > other.ticket_; }

 private:
  cairn_call* call_;
  std::uint64_t ticket_;
};

// The same, with what the transaction returned.
template <class T>
class Future : public Future<void> {
 public:
  Future(const Future<void>& commit, T result) : Future<void>(commit), result_(std::move(result)) {}

  T& get() {
    wait();
    return result_;
  }

 private:
  T result_;
};

// Waits for them all, with one flush.
template <class Futures>
void wait_all(const Futures& futures) {
  const Future<>* last = nullptr;
  for (const Future<>& future : futures) {
    if (last == nullptr || future.is_later_than(*last)) last = &future;
  }
  if (last != nullptr) last->wait();
}

}  // namespace cairn
