#pragma once

#include <chrono>
#include <concepts>
#include <cstdint>
#include <exception>
#include <initializer_list>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include <cairn/cursor.hpp>
#include <cairn/future.hpp>
#include <cairn/transaction.hpp>
#include <cairn/write_api.hpp>

namespace cairn {

struct ScopeOptions {
  bool strict = false;
  // For scope(): start one even inside another.
  bool is_new = false;
  // For create_scope(): in place of scope-idle-timeout.
  std::optional<std::chrono::seconds> idle_timeout = std::nullopt;
};

// The database as `main`, `finalize` and `execute` see it: every command, and the ways to group
// them.
class Api : public WriteApi {
 public:
  using WriteApi::WriteApi;

  // Runs `body(Api&)` serializably, locking keys as it meets them, and returns its result. An
  // exception undoes it. It may be undone and run again, so it must do nothing that a rollback
  // cannot take back. Inside a transaction it is a nested level.
  template <std::invocable<Api&> Body>
  std::invoke_result_t<Body&, Api&> transact(Body&& body) {
    return returning_result(body, [this](auto&& attempt) { run_transact(attempt); });
  }

  // Under `appendfsync always`, transact waits for the disk in a class that may block. This commits
  // in the same way, and leaves the waiting to the Future.
  template <std::invocable<Api&> Body>
  Future<std::invoke_result_t<Body&, Api&>> transact_async(Body&& body) {
    std::uint64_t ticket = 0;
    const auto run = [this, &ticket](auto&& attempt) { run_transact(attempt, &ticket); };
    if constexpr (std::is_void_v<std::invoke_result_t<Body&, Api&>>) {
      returning_result(body, run);
      return {abi(), ticket};
    } else {
      auto result = returning_result(body, run);
      return {{abi(), ticket}, std::move(result)};
    }
  }

  template <class Futures>
  void wait_all(const Futures& futures) {
    cairn::wait_all(futures);
  }

  // Locks the keys, and confines what follows to them until it is closed. It never runs twice.
  // Inside a transaction it is a nested level.
  template <class Keys = std::initializer_list<Slice>>
  Transaction open_outer(const Keys& keys) {
    std::vector<cairn_slice> all;
    for (const auto& key : keys) all.push_back(detail::to_abi(key));
    detail::check(abi(), abi()->host->open_outer(abi(), all.data(), all.size()));
    return Transaction(abi());
  }
  Transaction open_nested() {
    detail::check(abi(), abi()->host->open_nested(abi()));
    return Transaction(abi());
  }

  bool in_transaction() const { return abi()->host->depth(abi()) > 0; }
  // The innermost level, such as that of `main` or of a transact.
  TransactionContext context() const {
    if (!in_transaction()) throw Error("ERR", "no transaction is open");
    return {abi()->host->levels(abi()), abi()->host->depth(abi())};
  }

  // Scopes, as the SCOPE command has them. They are for `execute` and `finalize`, outside any
  // transaction. Writes stay pending until commit_scope().
  //
  //   store.scope([&](Api& db) {
  //     db.hset("mail", "to", "ann");
  //     db.attach_scope("draft");  // or it throws SCOPEMODIFIED on the way out
  //   });
  //   store.commit_scope("draft");
  template <std::invocable<Api&> Body>
  std::invoke_result_t<Body&, Api&> scope(Body&& body, const ScopeOptions& options = {}) {
    std::vector<Slice> request{"SCOPE", "OPEN"};
    if (options.is_new) request.emplace_back("NEW");
    if (options.strict) request.emplace_back("STRICT");
    call_words(request);
    return returning_result(body, [this](auto&& inside) { run_and_leave(inside); });
  }
  template <std::invocable<Api&> Body>
  std::invoke_result_t<Body&, Api&> scope(Slice name, Body&& body) {
    call("SCOPE", "ENTER", name);
    return returning_result(body, [this](auto&& inside) { run_and_leave(inside); });
  }
  void create_scope(Slice name, const ScopeOptions& options = {}) {
    std::vector<std::string> request{"SCOPE", "CREATE", std::string(name)};
    if (options.strict) request.emplace_back("STRICT");
    if (options.idle_timeout) {
      request.insert(request.end(), {"EX", std::to_string(options.idle_timeout->count())});
    }
    call_words(request);
  }
  void attach_scope(Slice name) { call("SCOPE", "ATTACH", name); }
  void attach_scope(Slice name, std::chrono::seconds idle_timeout) {
    call("SCOPE", "ATTACH", name, "EX", idle_timeout.count());
  }
  void detach_scope(Slice name) { call("SCOPE", "DETACH", name); }
  void commit_scope() { call("SCOPE", "COMMIT"); }
  void commit_scope(Slice name) { call("SCOPE", "COMMIT", name); }
  void rollback_scope() { call("SCOPE", "ROLLBACK"); }
  void rollback_scope(Slice name) { call("SCOPE", "ROLLBACK", name); }

  Cursor scan(Slice pattern = "*") { return {abi(), {"SCAN"}, pattern}; }
  Cursor hscan(Slice key, Slice pattern = "*") { return scan_with("HSCAN", key, pattern); }
  Cursor sscan(Slice key, Slice pattern = "*") { return scan_with("SSCAN", key, pattern); }
  Cursor zscan(Slice key, Slice pattern = "*") { return scan_with("ZSCAN", key, pattern); }

 private:
  Cursor scan_with(const char* command, Slice key, Slice pattern) {
    return {abi(), {command, std::string(key)}, pattern};
  }

  // Lets `run` deal only in functions that take and return nothing.
  template <class Body, class Run>
  std::invoke_result_t<Body&, Api&> returning_result(Body& body, const Run& run) {
    using Value = std::invoke_result_t<Body&, Api&>;
    if constexpr (std::is_void_v<Value>) {
      run([&] { body(*this); });
    } else {
      std::optional<Value> result;
      run([&] { result.emplace(body(*this)); });
      return std::move(result).value();
    }
  }

  template <class Attempt>
  void run_transact(Attempt& attempt, std::uint64_t* ticket = nullptr) {
    struct State {
      Attempt& attempt;
      std::exception_ptr failure;
    } state{attempt, nullptr};
    const auto body = [](void* data) noexcept -> cairn_status {
      try {
        static_cast<State*>(data)->attempt();
        return CAIRN_OK;
      } catch (...) {
        static_cast<State*>(data)->failure = std::current_exception();
        return CAIRN_FAILED;
      }
    };
    const cairn_status status = ticket == nullptr
                                    ? abi()->host->transact(abi(), body, &state)
                                    : abi()->host->transact_async(abi(), body, &state, ticket);
    if (status == CAIRN_REFUSED) std::rethrow_exception(state.failure);
    detail::check(abi(), status);
  }

  template <class Inside>
  void run_and_leave(Inside& inside) {
    try {
      inside();
    } catch (...) {
      // The body's own error matters more than the writes that it left pending.
      const cairn_slice leave[] = {detail::to_abi("SCOPE"), detail::to_abi("LEAVE")};
      cairn_value ignored;
      abi()->host->command(abi(), leave, 2, &ignored);
      throw;
    }
    call("SCOPE", "LEAVE");
  }
};

// The same thing, as a name for where no transaction is open yet.
using Store = Api;

}  // namespace cairn
