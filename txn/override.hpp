#pragma once

#include <type_traits>
#include <utility>

namespace cairn::txn {

// Gives a variable another value until the end of the scope.
template <class T>
class Override {
 public:
  Override(T& variable, const std::type_identity_t<T>& value)
      : variable_(variable), saved_(variable) {
    variable = value;
  }
  Override(const Override&) = delete;
  Override& operator=(const Override&) = delete;
  ~Override() { variable_ = std::move(saved_); }

 private:
  T& variable_;
  T saved_;
};

}  // namespace cairn::txn
