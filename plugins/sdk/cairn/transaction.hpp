#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <tuple>
#include <utility>

#include <cairn/slice.hpp>

namespace cairn {

enum class Outcome : std::uint8_t {
  committed = CAIRN_COMMITTED,
  refused = CAIRN_OUTCOME_REFUSED,  // prepare returned false; only finalize is told this
  rolled_back = CAIRN_ROLLED_BACK,
};

// One level of a transaction, for code that takes part in it but may not decide its outcome.
//
//   void reserve(TransactionContext& context) {
//     ++reserved;
//     context.add_close_callback([](Outcome outcome) { ... });
//   }
//
// It is a handle, and may be copied. Using it once its level has closed throws Error. It belongs to
// the calling thread, until the request ends.
class TransactionContext {
 public:
  TransactionContext(cairn_levels* levels, std::size_t depth)
      : levels_(levels), depth_(depth), id_(levels->host->level_id(levels, depth)) {}

  bool is_open() const { return id_ != 0 && levels_->host->level_id(levels_, depth_) == id_; }
  bool is_innermost() const {
    return is_open() && levels_->host->level_id(levels_, depth_ + 1) == 0;
  }
  // The outermost level has 1.
  std::size_t depth() const { return depth_; }
  TransactionContext parent() const {
    check_open();
    if (depth_ == 1) throw Error("ERR", "the outermost transaction level has no parent");
    return {levels_, depth_ - 1};
  }

  // Callbacks get an Outcome, and run the newest first, with the locks still held. They may run
  // after the call has ended, as inside EXEC, so they must not capture the Api or the procedure.
  // They cannot run commands, and cannot be added inside TXN or a scope.

  // Runs when this level closes. If it throws, the whole transaction rolls back with its error.
  template <class Callback>
  void add_close_callback(Callback callback) {
    add(depth_, std::move(callback));
  }
  // Runs once the outcome of the outermost level is final, which an exception cannot change.
  template <class Callback>
  void add_outer_close_callback(Callback callback) {
    add(0, std::move(callback));
  }

  // Holds the key's exclusive lock until the outermost level closes. Where keys are declared, this
  // one must be too.
  void lock(Slice key) {
    check_open();
    check(levels_->host->lock_guard(levels_, detail::to_abi(key)));
  }

 protected:
  std::uint64_t id() const { return id_; }

 private:
  void check_open() const {
    if (!is_open()) throw Error("ERR", "the transaction level is closed");
  }
  static void check(cairn_slice error) {
    if (error.size > 0) throw Error(detail::from_abi(error));
  }

  template <class Callback>
  void add(std::size_t depth, Callback callback) {
    check_open();
    auto owned = std::make_unique<Callback>(std::move(callback));
    check(levels_->host->add_callback(levels_, depth, run<Callback>, owned.get()));
    std::ignore = owned.release();  // to run()
  }

  template <class Callback>
  static void run(void* data, cairn_levels* levels, std::int32_t outcome) noexcept {
    try {
      (*std::unique_ptr<Callback>(static_cast<Callback*>(data)))(static_cast<Outcome>(outcome));
    } catch (...) {
      levels->host->fail_callback(levels, detail::to_abi(detail::describe_exception()));
    }
  }

  cairn_levels* levels_;
  std::size_t depth_;
  std::uint64_t id_;
};

// A level that this code opened. It aborts unless it is committed.
//
//   auto attempt = db.open_nested();
//   if (db.incr_by("stock", -1) >= 0) attempt.commit();
//
// Committing a nested level merges it into its parent. Closing a level twice, or before one that is
// inside it, throws Error. It must be gone when the phase that opened it returns.
class [[nodiscard]] Transaction : public TransactionContext {
 public:
  // Takes over the innermost level.
  explicit Transaction(cairn_call* call)
      : TransactionContext(call->host->levels(call), call->host->depth(call)), call_(call) {}
  Transaction(Transaction&& other) noexcept
      : TransactionContext(other), call_(std::exchange(other.call_, nullptr)) {}
  Transaction& operator=(Transaction&&) = delete;
  ~Transaction() {
    if (call_ != nullptr && is_open()) call_->host->close_level(call_, id(), CAIRN_ABANDON);
  }

  void commit() { close(CAIRN_COMMIT); }
  void abort() { close(CAIRN_ABORT); }

 private:
  void close(std::int32_t how) {
    if (call_ == nullptr) throw Error("ERR", "the transaction level was moved from");
    detail::check(call_, call_->host->close_level(call_, id(), how));
  }

  cairn_call* call_;
};

}  // namespace cairn
