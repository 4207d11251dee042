#include "plugins/host/type_call.hpp"

#include <algorithm>
#include <exception>
#include <new>
#include <string>
#include <utility>

#include <absl/container/fixed_array.h>
#include <fmt/core.h>

#include "plugins/host/plugin.hpp"
#include "plugins/host/plugin_value.hpp"
#include "plugins/host/reply_builder.hpp"

namespace cairn::plugins {
namespace {

// A plugin's own undo step, which it releases whether or not that runs.
class OwnUndo {
 public:
  explicit OwnUndo(const cairn_undo* given) : step_(given != nullptr ? *given : cairn_undo{}) {}
  OwnUndo(OwnUndo&& other) noexcept
      : step_(std::exchange(other.step_, {})),
        value_(other.value_),
        plugin_(std::move(other.plugin_)) {}
  OwnUndo& operator=(OwnUndo&&) = delete;
  ~OwnUndo() {
    if (step_.release != nullptr) step_.release(step_.data);
  }

  bool is_given() const { return step_.run != nullptr; }
  void bind(PluginValue& value) {
    value_ = &value;
    plugin_ = value.value_type().plugin.shared_from_this();
  }
  void operator()() const { step_.run(step_.data, value_->object_to_edit()); }

 private:
  cairn_undo step_;
  PluginValue* value_ = nullptr;
  std::shared_ptr<const Plugin> plugin_;  // the step may be released after the value is gone
};

// One run of a type's command. A host function that fails dooms the run, which then ends with that.
class TypeCall : public cairn_call, public cairn_key {
 public:
  TypeCall(const ValueType& type, txn::Keyspace& keys, std::string_view name,
           const PluginValue* found, protocol::Reply& reply)
      : cairn_call{&kHost},
        cairn_key{.size = sizeof(cairn_key), .change = on_change, .erase = on_erase},
        type_(type),
        keys_(keys),
        name_(name),
        stored_(found),
        builder_(reply) {
    if (found != nullptr) value = found->as(type).object();
  }

  void run(const cairn_class& code, protocol::Words args) {
    may_write_ = code.kinds == CAIRN_KIND_TYPE_WRITE;
    absl::FixedArray<cairn_slice, 8> words(args.size());
    std::ranges::transform(args, words.begin(), to_slice);
    const cairn_status status = code.run(code.factory, this, this, words.data(), words.size());
    if (doom_) std::rethrow_exception(doom_);
    if (status == CAIRN_OK) return builder_.check_whole();
    keys_.fail(protocol::CommandError(error_.empty() ? "ERR the plugin's command failed" : error_));
  }

  bool has_changed() const { return has_changed_; }

 private:
  static const cairn_host kHost;

  static cairn_status attempt(TypeCall& self, absl::FunctionRef<void()> step) noexcept {
    try {
      if (!self.doom_) step();
    } catch (const std::bad_alloc&) {
      self.doom_ = std::make_exception_ptr(protocol::CommandError(protocol::kAllocationFailed));
    } catch (...) {
      self.doom_ = std::current_exception();
    }
    return self.doom_ ? CAIRN_FAILED : CAIRN_OK;
  }

  static cairn_slice on_last_error(cairn_call* /*call*/) noexcept {
    return to_slice("ERR the command was interrupted, and will be rolled back");
  }
  static void on_failure(cairn_call* call, cairn_slice error) noexcept {
    auto& self = *static_cast<TypeCall*>(call);
    attempt(self, [&] { self.error_ = view(error); });
  }
  static cairn_status on_reply(cairn_call* call, const cairn_value* element) noexcept {
    auto& self = *static_cast<TypeCall*>(call);
    return attempt(self, [&] { self.builder_.write(*element); });
  }
  static cairn_status on_change(cairn_key* key, const cairn_undo* undo, void** object) noexcept {
    auto& self = *static_cast<TypeCall*>(key);
    OwnUndo step(undo);
    return attempt(self, [&] { self.value = *object = self.begin_change(std::move(step)); });
  }
  static cairn_status on_erase(cairn_key* key) noexcept {
    auto& self = *static_cast<TypeCall*>(key);
    return attempt(self, [&] {
      self.check_may_write();
      self.has_changed_ |= self.keys_.erase(self.name_);
      self.stored_ = nullptr;
      self.value = nullptr;
    });
  }

  void check_may_write() const {
    if (!may_write_) throw protocol::CommandError("ERR a command that reads cannot change its key");
  }

  // A value that is put in the key's place needs no undo step: a rollback brings back the old one.
  void* begin_change(OwnUndo step) {
    check_may_write();
    const bool is_in_place = stored_ != nullptr && &stored_->value_type() == &type_ &&
                             !stored_->is_frozen && (step.is_given() || is_own_copy_);
    if (!is_in_place) put_own_copy();
    auto [found, editing] = keys_.edit_boxed(name_, &type_);
    // A snapshot freezes a value just before its first edit.
    if (static_cast<PluginValue&>(found).is_frozen) return begin_change(std::move(step));
    auto& edited = static_cast<PluginValue&>(found);
    stored_ = &edited;
    has_changed_ = true;
    if (editing.undo != nullptr && !is_own_copy_) {
      step.bind(edited);
      editing.undo->push(std::move(step));
    }
    return edited.object_to_edit();
  }

  void put_own_copy() {
    const storage::Record* old = keys_.peek(name_);
    auto copy = stored_ != nullptr ? stored_->copy_as(type_) : PluginValue::create(type_);
    keys_.put(storage::Record::make(name_, std::move(copy),
                                    old != nullptr ? old->deadline() : std::nullopt));
    is_own_copy_ = true;
  }

  const ValueType& type_;
  txn::Keyspace& keys_;
  std::string_view name_;
  const PluginValue* stored_;
  ReplyBuilder builder_;
  bool may_write_ = false;
  bool is_own_copy_ = false;
  bool has_changed_ = false;
  std::string error_;
  std::exception_ptr doom_;
};

const cairn_host TypeCall::kHost{
    .last_error = on_last_error, .fail = on_failure, .reply = on_reply};

// Of the command's version of the plugin and the value's, the one that was loaded later runs. So a
// request that began before an upgrade never has to read what the new version has written.
std::pair<const ValueType*, const cairn_class*> newer_code(const Registration& command,
                                                           const PluginValue* found) {
  if (found == nullptr || found->value_type().plugin.loaded_at() <= command.plugin->loaded_at())
    return {command.type, command.code};
  for (const cairn_class& code : found->value_type().plugin.classes()) {
    if (view(code.default_name) == command.name && code.kinds == command.code->kinds)
      return {&found->value_type(), &code};
  }
  throw protocol::CommandError(
      fmt::format("TRYAGAIN plugin {} is being upgraded", command.plugin->name()));
}

}  // namespace

void run_type_command(const Registration& command, txn::Keyspace& keys, protocol::Words args,
                      protocol::Reply& reply) {
  const storage::Record* record = keys.find(args[0]);
  if (record != nullptr && record->type()->name != command.type->name)
    return keys.fail(protocol::wrong_type());
  const auto* found =
      record != nullptr ? static_cast<const PluginValue*>(record->value()) : nullptr;
  const auto [type, code] = newer_code(command, found);
  // The value that holds the code may be replaced during the call.
  const auto loaded = type != command.type ? type->plugin.shared_from_this() : nullptr;
  const protocol::Reply::Mark start = reply.mark();
  TypeCall call(*type, keys, args[0], found, reply);
  call.run(*code, args);
  if (reply.mark() == start) reply.ok();
  if (call.has_changed()) keys.changed(command.event, args[0]);
}

}  // namespace cairn::plugins
