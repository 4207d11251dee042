#pragma once

#include <chrono>
#include <cstdint>
#include <optional>

#include <cairn/api.hpp>
#include <cairn/args.hpp>
#include <cairn/reply.hpp>

// The three kinds of class that a plugin can offer. Each call gets a new instance, so members can
// carry state from one phase to the next; calls run on many threads at once.
namespace cairn {

enum class Lock : std::uint8_t { shared = CAIRN_LOCK_SHARED, exclusive = CAIRN_LOCK_EXCLUSIVE };

// An object is any type but a string. An absent key is of every kind.
enum class KeyKind : std::uint8_t {
  any = CAIRN_KEY_ANY,
  string = CAIRN_KEY_STRING,
  object = CAIRN_KEY_OBJECT,
};

// What all three kinds have.
class Command {
 public:
  // A class that sleeps, does I/O or computes for long says so by hiding this with its own. It then
  // gets a thread to itself.
  static constexpr bool may_block = false;  // NOLINT(readability-identifier-naming)

  Command() = default;
  Command(const Command&) = delete;
  Command& operator=(const Command&) = delete;
  virtual ~Command() = default;

 protected:
  // Fail with LOCKTIMEOUT if the locks take longer than this. By default there is no limit.
  void set_lock_timeout(std::chrono::milliseconds timeout) {
    lock_timeout_ = timeout.count();
    if (call_ != nullptr) call_->host->set_lock_timeout(call_, lock_timeout_);
  }
  // The same, without waiting for a transaction that holds them for long.
  void fail_fast() { set_lock_timeout({}); }

  cairn_call* abi() const {
    if (call_ == nullptr) throw Error("ERR", "a constructor cannot declare keys");
    return call_;
  }

 private:
  friend struct detail::Binder;

  cairn_call* call_ = nullptr;  // null in the constructor
  std::int64_t lock_timeout_ = -1;
};

// All or nothing, in three phases.
class TransactionProcedure : public Command {
 public:
  // Reads, and declares keys. Returning false skips main. What it reads is locked as shared, and if
  // any of that changes before the locks are taken, a new instance prepares again.
  virtual bool prepare(ReadApi& db, Args args) = 0;

  // Atomic and isolated, and confined to the declared keys. A refusal or an exception undoes every
  // write.
  virtual void main(Api& /*db*/, Args /*args*/, Reply& /*reply*/) {}

  // Runs once, after the locks are released, whatever happened before. It may use any key, and each
  // command is atomic alone. A reply that it writes replaces main's, or the error.
  virtual void finalize(Api& /*db*/, Args /*args*/, Reply& /*reply*/, Outcome /*outcome*/) {}

 protected:
  // For prepare. A key of another kind than `kind` fails the call with WRONGTYPE.
  void add_key(Slice key, Lock lock, KeyKind kind = KeyKind::any) {
    cairn_call* const call = abi();
    detail::check(call, call->host->add_key(call, detail::to_abi(key), static_cast<int>(lock),
                                            static_cast<int>(kind)));
  }
};

// A script with no transaction around it: each command is atomic alone.
class Procedure : public Command {
 public:
  virtual void execute(Api& db, Args args, Reply& reply) = 0;
};

// The string under a StringCommand's key.
class StringValue {
 public:
  StringValue(Api db, Slice key) : db_(db), key_(key) {}

  // Nothing if the key is absent.
  std::optional<Slice> get() { return db_.get(key_); }
  // Keeps the expiry, unless the command was registered with expTicks.
  void set(const Word& value) { db_.call("SET", key_, value, "KEEPTTL"); }
  bool erase() { return db_.del(key_); }

 private:
  Api db_;
  Slice key_;
};

// An atomic command on one string, whose key is args[0]. Override read() for the kind READ,
// update() for the kind RMW, or both.
class StringCommand : public Command {
 public:
  virtual void read(std::optional<Slice> /*value*/, Args /*args*/, Reply& /*reply*/) {}
  virtual void update(StringValue& /*value*/, Args /*args*/, Reply& /*reply*/) {}
};

}  // namespace cairn
