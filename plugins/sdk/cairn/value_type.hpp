#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>

#include <cairn/binding.hpp>
#include <cairn/encoding.hpp>

// A plugin's own type of value. It is a class T that can be made without arguments and copied,
// with:
//
//   void save(cairn::Encoder& out) const;
//   static T load(cairn::Decoder& in);
//   std::size_t bytes() const;  // about how much memory it takes; quick, and never throws
//   bool empty() const;         // optional: if a command leaves it true, the key is deleted
//
// A command of the type has one key, args[0]. It is logged and replicated as it was sent, so what
// it does may depend only on the value and its arguments: not on the clock, chance or settings.
namespace cairn {

// The key of a command that writes.
template <class T>
class Edit {
 public:
  Edit(cairn_call* call, cairn_key* key) : call_(call), key_(key) {}

  // Null if the key is absent. Ask again after change().
  const T* get() const { return static_cast<const T*>(key_->value); }

  // The value, to change. An absent key gets a new T. To be able to roll back, the server first
  // copies the value, once for each command.
  T& change() { return change_with(nullptr); }
  // The same with no copy, for a large value. `undo(T&)` takes back what the command changes from
  // here to its next change(), even if it throws partway. It must not throw itself.
  template <std::invocable<T&> Undo>
  T& change(Undo undo) {
    const cairn_undo step{[](void* data, void* value) noexcept {
                            (*static_cast<Undo*>(data))(*static_cast<T*>(value));
                          },
                          [](void* data) noexcept { delete static_cast<Undo*>(data); },
                          new Undo(std::move(undo))};
    return change_with(&step);
  }
  void erase() { detail::check(call_, key_->erase(key_)); }

 private:
  T& change_with(const cairn_undo* undo) {
    void* value = nullptr;
    detail::check(call_, key_->change(key_, undo, &value));
    return *static_cast<T*>(value);
  }

  cairn_call* call_;
  cairn_key* key_;
};

// Gives a type its commands. `params` counts the arguments with the key; -1 is any number. A
// command that throws or refuses is rolled back. Many threads call a function at once.
template <class T>
class ValueType {
 public:
  ValueType(cairn_loader* loader, Slice name) : loader_(loader), name_(name) {}

  // run(const T* value, Args, Reply&), where `value` is null for an absent key.
  template <class Run>
  void reader(Slice name, int params, Run run) {
    constexpr bool kFits = std::invocable<const Run&, const T*, Args, Reply&>;
    static_assert(kFits, "a reader must take (const T*, cairn::Args, cairn::Reply&)");
    if constexpr (kFits) add<CAIRN_KIND_TYPE_READ>(name, params, std::move(run));
  }
  // run(Edit<T>& key, Args, Reply&)
  template <class Run>
  void writer(Slice name, int params, Run run) {
    constexpr bool kFits = std::invocable<const Run&, Edit<T>&, Args, Reply&>;
    static_assert(kFits, "a writer must take (cairn::Edit<T>&, cairn::Args, cairn::Reply&)");
    if constexpr (kFits) add<CAIRN_KIND_TYPE_WRITE>(name, params, std::move(run));
  }

 private:
  template <std::uint32_t kind, class Run>
  void add(Slice name, int params, Run run) {
    cairn_class code{};
    code.size = sizeof code;
    code.class_name = code.default_name = detail::to_abi(name);
    code.default_params = params;
    code.kinds = kind;
    code.factory = static_cast<void*>(new Run(std::move(run)));
    code.release_factory = [](void* owned) { delete static_cast<Run*>(owned); };
    code.type_name = detail::to_abi(name_);
    code.run = [](void* owned, cairn_call* call, cairn_key* key, const cairn_slice* args,
                  std::size_t count) noexcept {
      return detail::Binder::replying(call, [&](Reply& reply) {
        const Run& body = *static_cast<const Run*>(owned);
        Edit<T> edit(call, key);
        if constexpr (kind == CAIRN_KIND_TYPE_READ) {
          body(edit.get(), Args(args, count), reply);
        } else {
          body(edit, Args(args, count), reply);
        }
      });
    };
    loader_->add_class(loader_, &code);
  }

  cairn_loader* loader_;
  std::string name_;
};

namespace detail {

// Returns false if the code that uses T would only add more errors.
template <class T>
constexpr bool check_value_type() {
  constexpr bool kCanBeMade = std::default_initializable<T> && std::copy_constructible<T>;
  static_assert(kCanBeMade, "a value's class needs a constructor without arguments, and a copy");
  constexpr bool kSaves = requires(const T& value, Encoder& out) { value.save(out); };
  static_assert(kSaves, "a value's class needs void save(cairn::Encoder&) const");
  constexpr bool kLoads = requires(Decoder& in) {
    { T::load(in) } -> std::same_as<T>;
  };
  static_assert(kLoads, "a value's class needs static T load(cairn::Decoder&)");
  constexpr bool kMeasures = requires(const T& value) {
    { value.bytes() } -> std::convertible_to<std::size_t>;
  };
  static_assert(kMeasures, "a value's class needs std::size_t bytes() const");
  return kCanBeMade && kSaves && kLoads && kMeasures;
}

// Gives null if `make` throws, and tells any `sink` why.
template <class T>
void* made_or_null(const auto&... original) noexcept {
  try {
    return new T(original...);
  } catch (...) {
    return nullptr;
  }
}

template <class T>
cairn_status save_value(const void* value, cairn_sink* sink) noexcept {
  try {
    Encoder out(sink);
    static_cast<const T*>(value)->save(out);
    out.flush();
    return CAIRN_OK;
  } catch (...) {
    sink->fail(sink, to_abi(what_was_thrown()));
    return CAIRN_FAILED;
  }
}

template <class T>
void* load_value(cairn_slice bytes, std::uint32_t version, cairn_sink* sink) noexcept {
  try {
    Decoder in(from_abi(bytes), static_cast<int>(version));
    auto value = std::make_unique<T>(T::load(in));
    if (!in.at_end()) throw std::runtime_error("load has not read all that was saved");
    return value.release();
  } catch (...) {
    sink->fail(sink, to_abi(what_was_thrown()));
    return nullptr;
  }
}

// The result points to `name`.
template <class T>
cairn_type describe_type(Slice name, int version) {
  cairn_type code{};
  code.size = sizeof code;
  code.name = to_abi(name);
  code.version = static_cast<std::uint32_t>(version);
  code.create = []() noexcept { return made_or_null<T>(); };
  code.clone = [](const void* value) noexcept {
    return made_or_null<T>(*static_cast<const T*>(value));
  };
  code.destroy = [](void* value) noexcept { delete static_cast<T*>(value); };
  code.bytes = [](const void* value) noexcept -> std::size_t {
    return static_cast<const T*>(value)->bytes();
  };
  if constexpr (requires(const T& value) { value.empty(); }) {
    code.is_empty = [](const void* value) noexcept -> std::int32_t {
      return static_cast<const T*>(value)->empty() ? 1 : 0;
    };
  }
  code.save = save_value<T>;
  code.load = load_value<T>;
  return code;
}

}  // namespace detail
}  // namespace cairn
