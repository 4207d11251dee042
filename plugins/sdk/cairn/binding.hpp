#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <memory>
#include <string>
#include <type_traits>
#include <utility>

#include <cairn/mistakes.hpp>
#include <cairn/procedure.hpp>

// Turns a C++ class into the C structure that the server takes. Plugins have no use for it.
namespace cairn::detail {

// Runs `body`, and turns its exception into a status.
template <class Body>
cairn_status guarded(cairn_call* call, const Body& body) noexcept {
  try {
    body();
    return CAIRN_OK;
  } catch (const Error& error) {  // describe_exception() would throw it a second time
    call->host->fail(call, to_abi(error.what()));
  } catch (...) {
    call->host->fail(call, to_abi(describe_exception()));
  }
  return CAIRN_FAILED;
}

struct Binder {
  template <class Kind>
  static Kind& as(void* self) {
    return static_cast<Kind&>(*static_cast<Command*>(self));
  }

  template <class Factory>
  static cairn_status create(void* factory, cairn_call* call, void** self) noexcept {
    return guarded(call, [&] {
      Command* const command = (*static_cast<const Factory*>(factory))().release();
      if (command == nullptr) throw Error("ERR", "the command's factory made nothing");
      command->call_ = call;
      if (command->lock_timeout_ >= 0) call->host->set_lock_timeout(call, command->lock_timeout_);
      *self = command;
    });
  }

  static void destroy(void* self) noexcept { delete static_cast<Command*>(self); }

  static cairn_status prepare(void* self, cairn_call* call, const cairn_slice* args,
                              std::size_t count) noexcept {
    ReadApi db(call);
    bool accepted = false;
    const cairn_status status = guarded(
        call, [&] { accepted = as<TransactionProcedure>(self).prepare(db, {args, count}); });
    return status == CAIRN_OK && !accepted ? CAIRN_REFUSED : status;
  }

  // Gives `body` the object, the database, the arguments and the reply, and any `extra` arguments.
  template <class Kind, auto body, class... Extra>
  static cairn_status phase(void* self, cairn_call* call, const cairn_slice* args,
                            std::size_t count, Extra... extra) noexcept {
    Api db(call);
    return replying(
        call, [&](Reply& reply) { body(as<Kind>(self), db, Args(args, count), reply, extra...); });
  }

  // Runs body(reply), and turns its exception or its refusal into a status.
  template <class Body>
  static cairn_status replying(cairn_call* call, const Body& body) noexcept {
    Reply reply(call);
    const cairn_status status = guarded(call, [&] { body(reply); });
    if (!reply.refusal_) return status;
    call->host->fail(call, to_abi(*reply.refusal_));
    return CAIRN_FAILED;
  }

  static void main(TransactionProcedure& self, Api& db, Args args, Reply& reply) {
    self.main(db, args, reply);
  }
  static void finalize(TransactionProcedure& self, Api& db, Args args, Reply& reply,
                       std::int32_t outcome) {
    self.finalize(db, args, reply, static_cast<Outcome>(outcome));
  }
  static void execute(Procedure& self, Api& db, Args args, Reply& reply, std::int32_t /*outcome*/) {
    self.execute(db, args, reply);
  }
  static void read(StringCommand& self, Api& db, Args args, Reply& reply) {
    self.read(db.get(args[0]), args, reply);
  }
  static void update(StringCommand& self, Api& db, Args args, Reply& reply) {
    StringValue value(db, args[0]);
    self.update(value, args, reply);
  }
};

template <class T>
void set_phases(cairn_class& code) {
  // A factory that returns the base class could be making any subclass of it.
  constexpr bool kIsBase = std::is_abstract_v<T> || std::same_as<T, StringCommand>;
  if constexpr (std::derived_from<T, TransactionProcedure>) {
    code.kinds = CAIRN_KIND_TXN;
    code.prepare = Binder::prepare;
    code.main = Binder::phase<TransactionProcedure, Binder::main>;
    if (kIsBase || !InheritsFinalize<T>) {
      code.finalize = Binder::phase<TransactionProcedure, Binder::finalize, std::int32_t>;
    }
  } else if constexpr (std::derived_from<T, Procedure>) {
    code.kinds = CAIRN_KIND_PROC;
    code.finalize = Binder::phase<Procedure, Binder::execute, std::int32_t>;
  } else {
    if (kIsBase || !InheritsRead<T>) code.kinds |= CAIRN_KIND_READ;
    if (kIsBase || !InheritsUpdate<T>) code.kinds |= CAIRN_KIND_RMW;
    code.read = Binder::phase<StringCommand, Binder::read>;
    code.main = Binder::phase<StringCommand, Binder::update>;
  }
}

// The result owns a copy of `factory`, and points to the two names.
template <class Factory>
cairn_class describe(Slice class_name, Slice name, int params, Factory factory) {
  using T = typename std::invoke_result_t<const Factory&>::element_type;
  cairn_class code{};
  code.size = sizeof code;
  code.class_name = to_abi(class_name);
  code.default_name = to_abi(name);
  code.default_params = params;
  if constexpr (check_class<T>()) {
    code.flags = T::may_block ? CAIRN_MAY_BLOCK : 0;
    code.factory = new Factory(std::move(factory));
    code.release_factory = [](void* owned) { delete static_cast<Factory*>(owned); };
    code.create = Binder::create<Factory>;
    code.destroy = Binder::destroy;
    set_phases<T>(code);
  }
  return code;
}

}  // namespace cairn::detail
