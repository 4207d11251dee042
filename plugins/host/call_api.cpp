// Call: the functions of cairn_host.

#include <algorithm>
#include <new>
#include <span>

#include <absl/container/inlined_vector.h>
#include <fmt/core.h>

#include "plugins/host/call.hpp"
#include "plugins/host/plugin.hpp"
#include "protocol/error.hpp"
#include "txn/workspace.hpp"

namespace cairn::plugins {
namespace {

using protocol::CommandError;
using Element = protocol::ReplyReader::Element;
using ElementType = protocol::ReplyReader::Type;

constexpr const char* kNotInWorkspace =
    "ERR a participant or close callback cannot join TXN or a scope";

// Beyond a year, adding to the clock could overflow.
constexpr std::chrono::milliseconds kLongestLockTimeout = std::chrono::years(1);

// Drops what is written to `reply` during its life.
class Excursion {
 public:
  explicit Excursion(protocol::Reply& reply) : reply_(reply), start_(reply.mark()) {}
  Excursion(const Excursion&) = delete;
  Excursion& operator=(const Excursion&) = delete;
  ~Excursion() { reply_.rewind(start_); }

  std::string_view written() const { return reply_.buffer().view().substr(start_); }

 private:
  protocol::Reply& reply_;
  protocol::Reply::Mark start_;
};

}  // namespace

struct Call::Api {
  static Call& of(cairn_call* call) { return *static_cast<Call*>(call); }

  template <class Body>
  static cairn_status guarded(cairn_call* handle, const Body& body) noexcept {
    Call& call = of(handle);
    return call.doom_ ? CAIRN_FAILED : attempt(call, body);
  }

  template <class Body>
  static cairn_status attempt(Call& call, const Body& body) noexcept {
    try {
      if (call.txn_.callbacks().running()) {
        throw CommandError("ERR a close callback cannot use the database");
      }
      body(call);
      return CAIRN_OK;
    } catch (const CommandError& error) {
      call.last_error_ = error.what();
    } catch (...) {
      call.doom_ = std::current_exception();
      call.last_error_ = "ERR the transaction was interrupted, and will be rolled back";
    }
    return CAIRN_FAILED;
  }

  static cairn_slice last_error(cairn_call* call) noexcept {
    return to_slice(of(call).last_error_);
  }

  static void fail(cairn_call* call, cairn_slice error) noexcept {
    of(call).last_error_ = view(error);
  }

  static cairn_status command(cairn_call* handle, const cairn_slice* words, std::size_t count,
                              cairn_value* result) noexcept {
    protocol::Failure failure;
    const cairn_status status = guarded(handle, [&](Call& call) {
      if (count == 0) throw CommandError("ERR a command needs a name");
      absl::InlinedVector<std::string_view, 8> request;
      for (const cairn_slice& word : std::span(words, count))
        request.emplace_back(word.data, word.size);
      call.check_may_go_on();
      failure = call.run_command(request, *result);
      if (failure) call.last_error_ = failure->what();
    });
    return failure ? CAIRN_FAILED : status;
  }

  // A fault here leaves the reply malformed, so the plugin may not carry on after it.
  static cairn_status reply(cairn_call* handle, const cairn_value* element) noexcept {
    return guarded(handle, [&](Call& call) {
      if (call.phase_ == Phase::prepare) call.doom("ERR Transaction failed: prepare cannot reply");
      try {
        call.builder_.write(*element);
      } catch (const CommandError& error) {
        call.doom(error.what());
      }
    });
  }

  static cairn_status add_key(cairn_call* handle, cairn_slice key, std::int32_t lock,
                              std::int32_t kind) noexcept {
    return guarded(handle, [&](Call& call) {
      if (call.phase_ != Phase::prepare) throw CommandError("ERR add_key is for prepare only");
      if (lock < CAIRN_LOCK_SHARED || lock > CAIRN_LOCK_EXCLUSIVE || kind < CAIRN_KEY_ANY ||
          kind > CAIRN_KEY_OBJECT) {
        throw CommandError("ERR add_key was given an unknown lock or kind of key");
      }
      call.check_room(key.size);
      call.keys_.add(call.runner_.caller_.db(), view(key),
                     lock == CAIRN_LOCK_SHARED ? txn::LockMode::shared : txn::LockMode::exclusive,
                     static_cast<KeyKind>(kind));
    });
  }

  static void set_lock_timeout(cairn_call* handle, std::int64_t milliseconds) noexcept {
    Call& call = of(handle);
    call.lock_timeout_.reset();
    if (milliseconds < 0) return;
    call.lock_timeout_ = std::min(std::chrono::milliseconds(milliseconds), kLongestLockTimeout);
  }

  static cairn_status scratch_create(cairn_call* handle, std::size_t size, char** memory) noexcept {
    return guarded(handle, [&](Call& call) {
      call.check_may_go_on();
      *memory = call.allocate(size);
    });
  }

  static std::int32_t scratch_rewind(cairn_call* handle, cairn_slice slice) noexcept {
    Call& call = of(handle);
    return call.runner_.scratch_.rewind(view(slice), call.scratch_floor_) ? 1 : 0;
  }

  static std::size_t scratch_offset(cairn_call* handle) noexcept {
    return of(handle).runner_.scratch_.offset() - of(handle).scratch_floor_;
  }

  static cairn_status scratch_reset(cairn_call* handle, std::size_t offset) noexcept {
    return guarded(handle, [&](Call& call) {
      if (offset > scratch_offset(handle)) {
        throw CommandError("ERR the scratch buffer cannot be reset to an offset past its end");
      }
      call.runner_.scratch_.reset(call.scratch_floor_ + offset);
    });
  }

  // On an event loop, it is the reply that waits for the disk.
  static cairn_status transact(cairn_call* handle, cairn_status (*body)(void*),
                               void* data) noexcept {
    std::uint64_t ticket = 0;
    const cairn_status status = transact_async(handle, body, data, &ticket);
    const Call& call = of(handle);
    const bool waits =
        call.may_block() && !call.has_pending_writes() && call.runner_.disk_.syncs_always();
    return status == CAIRN_OK && waits ? await_durable(handle, ticket) : status;
  }

  static std::int32_t is_durable(cairn_call* handle, std::uint64_t ticket) noexcept {
    return of(handle).is_durable(ticket) ? 1 : 0;
  }

  static cairn_status await_durable(cairn_call* handle, std::uint64_t ticket) noexcept {
    return guarded(handle, [&](Call& call) { call.await_durable(ticket); });
  }

  static cairn_status transact_async(cairn_call* handle, cairn_status (*body)(void*), void* data,
                                     std::uint64_t* ticket) noexcept {
    bool done = false;
    const cairn_status status =
        guarded(handle, [&](Call& call) { done = call.transact(body, data); });
    *ticket = of(handle).ticket();
    return status == CAIRN_OK && !done ? CAIRN_REFUSED : status;
  }

  static cairn_status open_outer(cairn_call* handle, const cairn_slice* keys,
                                 std::size_t count) noexcept {
    return guarded(handle, [&](Call& call) { call.open_outer({keys, count}); });
  }

  static cairn_status open_nested(cairn_call* handle) noexcept {
    return guarded(handle, [&](Call& call) { call.open_nested(); });
  }

  // A doomed call can still abort, as its destructors must.
  static cairn_status close_level(cairn_call* handle, std::uint64_t id, std::int32_t how) noexcept {
    const auto close = [&](Call& call) { call.close_level(id, how); };
    return how == CAIRN_COMMIT ? guarded(handle, close) : attempt(of(handle), close);
  }

  static std::size_t depth(cairn_call* handle) noexcept { return of(handle).txn_.depth(); }

  static std::uint64_t scope_epoch(cairn_call* handle) noexcept {
    const txn::Workspace* workspace = of(handle).txn_.workspace_ahead();
    return workspace != nullptr ? workspace->epoch : 0;
  }

  static Runner& of(cairn_levels* levels) { return *static_cast<Runner*>(levels); }
  static cairn_levels* levels(cairn_call* handle) noexcept { return &of(handle).runner_; }

  static std::uint64_t level_id(cairn_levels* levels, std::size_t depth) noexcept {
    return of(levels).txn_.level_id(depth);
  }

  static cairn_slice add_callback(cairn_levels* levels, std::size_t depth, cairn_callback run,
                                  void* data) noexcept {
    txn::Transaction& txn = of(levels).txn_;
    if (!txn.active() || depth > txn.depth())
      return to_slice("ERR the transaction level is closed");
    if (txn.workspace() != nullptr) return to_slice(kNotInWorkspace);
    txn.callbacks().add(depth, [=](txn::Outcome outcome) {
      run(data, levels, outcome == txn::Outcome::committed ? CAIRN_COMMITTED : CAIRN_ROLLED_BACK);
    });
    return {};
  }

  static cairn_slice lock_guard(cairn_levels* levels, cairn_slice key) noexcept {
    Call* innermost = of(levels).innermost_;
    if (innermost == nullptr) return to_slice("ERR a close callback cannot use the database");
    const cairn_status status = guarded(innermost, [&](Call& call) {
      if (!call.txn_.active()) throw CommandError("ERR no transaction is open");
      if (call.txn_.workspace() != nullptr) throw CommandError(kNotInWorkspace);
      call.txn_.lock(call.runner_.caller_.db(), view(key), txn::LockMode::exclusive);
    });
    return status == CAIRN_OK ? cairn_slice{} : last_error(innermost);
  }

  static void fail_callback(cairn_levels* levels, cairn_slice error) noexcept {
    of(levels).txn_.spoil(view(error));
  }
};

const cairn_host Call::kHost{
    .last_error = Api::last_error,
    .fail = Api::fail,
    .command = Api::command,
    .reply = Api::reply,
    .add_key = Api::add_key,
    .set_lock_timeout = Api::set_lock_timeout,
    .scratch_create = Api::scratch_create,
    .scratch_rewind = Api::scratch_rewind,
    .scratch_offset = Api::scratch_offset,
    .scratch_reset = Api::scratch_reset,
    .transact = Api::transact,
    .open_outer = Api::open_outer,
    .open_nested = Api::open_nested,
    .close_level = Api::close_level,
    .depth = Api::depth,
    .scope_epoch = Api::scope_epoch,
    .levels = Api::levels,
    .level_id = Api::level_id,
    .add_callback = Api::add_callback,
    .lock_guard = Api::lock_guard,
    .fail_callback = Api::fail_callback,
    .transact_async = Api::transact_async,
    .is_durable = Api::is_durable,
    .await_durable = Api::await_durable,
};

protocol::Failure Call::run_command(protocol::Words request, cairn_value& result) {
  const bool only_reads = phase_ == Phase::prepare || command_.kind == Kind::read;
  // Outside a transaction, each command may wait for its own locks.
  std::optional<txn::Override<txn::LockWaitPolicy>> wait_policy;
  if (!txn_.active()) {
    wait_policy.emplace(txn_.locks().wait_policy, txn_.locks().wait_policy);
    arm_lock_timeout();
  }

  const Excursion excursion(runner_.results_);
  const Access access = only_reads ? Access::read : Access::write;
  if (auto failure = runner_.caller_.call(request, access, runner_.results_)) return failure;
  protocol::ReplyReader reader(excursion.written());
  read_result(reader, result);
  phase_ == Phase::prepare ? check_room(0) : after_transaction();
  if (result.type == CAIRN_ERROR) return CommandError(std::string(view(result.text)));
  return std::nullopt;
}

void Call::read_result(protocol::ReplyReader& reader, cairn_value& result) {
  const Element element = reader.next();
  result = {.type = CAIRN_NULL, .integer = element.number};
  const auto keep_text = [&](std::int32_t type) {
    result.type = type;
    char* const bytes = allocate(element.text.size());
    result.text = {bytes, element.text.copy(bytes, element.text.size())};
  };

  switch (element.type) {
    case ElementType::null:
      return;
    case ElementType::integer:
      result.type = CAIRN_INTEGER;
      return;
    case ElementType::bulk:
      return keep_text(CAIRN_STRING);
    case ElementType::error:
      return keep_text(CAIRN_ERROR);
    case ElementType::status:
      // A loop that only writes should need no scratch space.
      if (element.text != "OK") return keep_text(CAIRN_STATUS);
      result = {.type = CAIRN_STATUS, .text = to_slice("OK")};
      return;
    default:  // an array, since the results are in RESP2
      break;
  }
  const auto count = static_cast<std::size_t>(element.number);
  auto* items =
      reinterpret_cast<cairn_value*>(allocate(count * sizeof(cairn_value), alignof(cairn_value)));
  result.type = CAIRN_ARRAY;
  result.items = items;
  for (cairn_value& item : std::span(items, count)) read_result(reader, item);
}

char* Call::allocate(std::size_t size, std::size_t alignment) {
  check_room(size);
  return runner_.scratch_.allocate(size, alignment);
}

// The keys that prepare declares or reads count as scratch space too.
void Call::check_room(std::size_t size) {
  const std::size_t limit = limits_.scratch_bytes;
  const std::size_t keys =
      keys_.bytes() + (txn_.options().reads != nullptr ? txn_.options().reads->bytes() : 0);
  if (size <= limit && runner_.scratch_.offset() + keys <= limit - size) return;
  doom(fmt::format("ERR Transaction failed: it needs more than txn-scratch-max ({} bytes)", limit));
}

void Call::doom(const std::string& error) {
  last_error_ = error;
  doom_ = std::make_exception_ptr(CommandError(error));
  std::rethrow_exception(doom_);
}

}  // namespace cairn::plugins
