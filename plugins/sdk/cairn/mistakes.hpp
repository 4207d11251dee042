#pragma once

#include <concepts>
#include <type_traits>

#include <cairn/procedure.hpp>

// Short compile errors for the usual mistakes in a plugin's class. Plugins have no use for it.
namespace cairn::detail {

template <class... Parameters>
struct Method {
  template <class Class>
  static void is(void (Class::*)(Parameters...));
};

// Whether T's method overrides its base class's, or is that one. Of a method that is private or
// overloaded nothing can be told, so it passes.
template <class T>
concept MainFits =
    !requires { &T::main; } || requires { Method<Api&, Args, Reply&>::is(&T::main); };
template <class T>
concept ReadFits = !requires { &T::read; } ||
                   requires { Method<std::optional<Slice>, Args, Reply&>::is(&T::read); };
template <class T>
concept UpdateFits =
    !requires { &T::update; } || requires { Method<StringValue&, Args, Reply&>::is(&T::update); };
// A helper may be named finalize, so only a method that lacks just the outcome is taken for a slip.
template <class T>
concept FinalizeLacksOutcome =
    requires { &T::finalize; } && requires { Method<Api&, Args, Reply&>::is(&T::finalize); };

// Whether T leaves a method as its base class has it. An override that is private counts as one.
template <class T>
concept InheritsRead = std::same_as<decltype(&T::read), decltype(&StringCommand::read)>;
template <class T>
concept InheritsUpdate = std::same_as<decltype(&T::update), decltype(&StringCommand::update)>;
template <class T>
concept InheritsFinalize =
    std::same_as<decltype(&T::finalize), decltype(&TransactionProcedure::finalize)>;

template <class T>
concept HasKind = std::derived_from<T, TransactionProcedure> || std::derived_from<T, Procedure> ||
                  std::derived_from<T, StringCommand>;

// Returns false if the code that uses T would only add more errors.
template <class T>
constexpr bool check_class() {
  constexpr bool kHasKind = HasKind<T>;
  static_assert(kHasKind,
                "a command's class must derive publicly from cairn::TransactionProcedure, "
                "cairn::Procedure or cairn::StringCommand");
  if constexpr (std::derived_from<T, TransactionProcedure>) {
    constexpr bool kMainFits = MainFits<T>;
    static_assert(kMainFits,
                  "main would never run: it must be "
                  "void main(cairn::Api&, cairn::Args, cairn::Reply&) override");
    constexpr bool kFinalizeFits = !FinalizeLacksOutcome<T>;
    static_assert(
        kFinalizeFits,
        "finalize would never run: it must be "
        "void finalize(cairn::Api&, cairn::Args, cairn::Reply&, cairn::Outcome) override");
  } else if constexpr (std::derived_from<T, StringCommand>) {
    constexpr bool kOneFits = std::same_as<T, StringCommand> || (ReadFits<T> && UpdateFits<T>) ||
                              (ReadFits<T> && !InheritsRead<T>) ||
                              (UpdateFits<T> && !InheritsUpdate<T>);
    static_assert(kOneFits,
                  "neither read nor update would ever run: they must be "
                  "void read(std::optional<cairn::Slice>, cairn::Args, cairn::Reply&) override, or "
                  "void update(cairn::StringValue&, cairn::Args, cairn::Reply&) override");
  }
  return kHasKind;
}

// The same, for a class that is given without a factory.
template <class T>
constexpr bool check_class_to_construct() {
  if constexpr (check_class<T>()) {
    constexpr bool kIsWhole = !std::is_abstract_v<T>;
    static_assert(kIsWhole,
                  "a method is missing, or has the wrong signature: a TransactionProcedure needs "
                  "bool prepare(cairn::ReadApi&, cairn::Args) override, and a Procedure needs "
                  "void execute(cairn::Api&, cairn::Args, cairn::Reply&) override");
    constexpr bool kCanBeMade = std::is_default_constructible_v<T>;
    static_assert(kCanBeMade || !kIsWhole,
                  "the class has no public constructor without arguments: give add() a factory");
    return kCanBeMade;
  }
  return false;
}

}  // namespace cairn::detail
