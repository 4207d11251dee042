#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>
#include <utility>
#include <vector>

#include "protocol/words.hpp"

namespace cairn::protocol {

// Finds things by a name in any letter case. Every request does so, and for a name of up to 16
// bytes it takes no loop and no call.
//
//   index.set("get", &row);
//   index.find("GET");  // &row
//
// It owns neither the names nor the things. Not thread-safe while it changes.
template <class T>
class NameIndex {
 public:
  void set(std::string_view name, T* thing) {
    if (find(name) == nullptr && ++size_ * kSlotsPerName > slots_.size()) {
      for (const Slot& slot : std::exchange(slots_, std::vector<Slot>(2 * slots_.size()))) {
        if (slot.thing != nullptr) slots_[locate(slot.name)] = slot;
      }
    }
    slots_[locate(name)] = {ends_of(name), name, thing};
  }

  T* find(std::string_view name) const { return slots_[locate(name)].thing; }

 private:
  static constexpr std::size_t kSlotsPerName = 4;

  // The first and last bytes, in lower case.
  struct Ends {
    std::uint64_t head = 0;
    std::uint64_t tail = 0;
    bool operator==(const Ends&) const = default;
  };
  struct Slot {
    Ends ends;
    std::string_view name;
    T* thing = nullptr;
  };

  template <class Word>
  static std::uint64_t load(const char* bytes) {
    Word word = 0;
    std::memcpy(&word, bytes, sizeof word);
    constexpr std::uint64_t kEach = 0x0101010101010101;
    const std::uint64_t low = word & (0x7f * kEach);
    const std::uint64_t capitals = (low + (0x80 - 'A') * kEach) & ~(low + (0x7f - 'Z') * kEach);
    return word | (capitals & ~std::uint64_t{word} & (0x80 * kEach)) >> 2;
  }

  template <class Word>
  static Ends ends_in(std::string_view name) {
    return {load<Word>(&name.front()), load<Word>(&name[name.size() - sizeof(Word)])};
  }

  static Ends ends_of(std::string_view name) {
    if (name.size() >= 8) return ends_in<std::uint64_t>(name);
    if (name.size() >= 4) return ends_in<std::uint32_t>(name);
    if (name.size() >= 2) return ends_in<std::uint16_t>(name);
    return name.empty() ? Ends{} : ends_in<std::uint8_t>(name);
  }

  // The slot that has the name, or else the one that would get it.
  std::size_t locate(std::string_view name) const {
    constexpr std::uint64_t kMix = 0x9e3779b97f4a7c15;
    const Ends ends = ends_of(name);
    const std::uint64_t mixed = (ends.head * kMix) ^ ends.tail;
    for (std::size_t at = (mixed ^ mixed >> 32) * kMix >> 40;; ++at) {
      at &= slots_.size() - 1;
      const Slot& slot = slots_[at];
      if (slot.thing == nullptr) return at;
      if (slot.ends != ends || slot.name.size() != name.size()) continue;
      if (name.size() <= sizeof(Ends) || equals_ignoring_case(slot.name, name)) return at;
    }
  }

  std::vector<Slot> slots_{kSlotsPerName};
  std::size_t size_ = 0;
};

}  // namespace cairn::protocol
