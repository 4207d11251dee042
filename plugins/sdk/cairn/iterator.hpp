#pragma once

#include <cstddef>
#include <iterator>

namespace cairn::detail {

// Walks an array of C structures, and gives each as the SDK's type for it.
template <class Item, class Raw, Item (*convert)(const Raw&)>
class Iterator {
 public:
  using iterator_category = std::input_iterator_tag;
  using iterator_concept = std::forward_iterator_tag;
  using value_type = Item;
  using difference_type = std::ptrdiff_t;
  using pointer = void;
  using reference = Item;

  Iterator() = default;
  explicit Iterator(const Raw* at) : at_(at) {}

  Item operator*() const { return convert(*at_); }
  Iterator& operator++() {
    ++at_;
    return *this;
  }
  Iterator operator++(int) { return Iterator(at_++); }
  bool operator==(const Iterator&) const = default;

 private:
  const Raw* at_ = nullptr;
};

}  // namespace cairn::detail
