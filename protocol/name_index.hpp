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
    const Ends lower = ends_of(to_lower(name));
    const Ends upper = ends_of(to_upper(name));
    slots_[locate(name)] = {lower, {lower.head ^ upper.head, lower.tail ^ upper.tail}, name, thing};
  }

  T* find(std::string_view name) const { return slots_[locate(name)].thing; }

 private:
  static constexpr std::size_t kSlotsPerName = 4;

  // The first and last bytes.
  struct Ends {
    std::uint64_t head = 0;
    std::uint64_t tail = 0;
  };
  struct alignas(64) Slot {
    Ends lower_case;
    Ends case_bits;  // in which the two cases of each letter differ
    std::string_view name;
    T* thing = nullptr;

    bool matches(Ends ends) const {
      return (ends.head | case_bits.head) == lower_case.head &&
             (ends.tail | case_bits.tail) == lower_case.tail;
    }
  };

  template <class Word>
  static Ends ends_in(std::string_view name) {
    Word head = 0;
    Word tail = 0;
    std::memcpy(&head, &name.front(), sizeof head);
    std::memcpy(&tail, &name[name.size() - sizeof tail], sizeof tail);
    return {head, tail};
  }

  static Ends ends_of(std::string_view name) {
    if (name.size() >= 8) return ends_in<std::uint64_t>(name);
    if (name.size() >= 4) return ends_in<std::uint32_t>(name);
    if (name.size() >= 2) return ends_in<std::uint16_t>(name);
    return name.empty() ? Ends{} : ends_in<std::uint8_t>(name);
  }

  // The slot that has the name, or else the one that would get it.
  std::size_t locate(std::string_view name) const {
    constexpr std::uint64_t kAnyCase = 0x2020202020202020;
    constexpr std::uint64_t kMixHead = 0x9e3779b97f4a7c15;
    constexpr std::uint64_t kMixTail = 0xc2b2ae3d27d4eb4f;
    const Ends ends = ends_of(name);
    const std::uint64_t mixed =
        (ends.head | kAnyCase) * kMixHead + (ends.tail | kAnyCase) * kMixTail;
    // Only the top bits depend on every byte.
    for (std::size_t at = (mixed >> 32) * slots_.size() >> 32;;
         at = (at + 1) & (slots_.size() - 1)) {
      const Slot& slot = slots_[at];
      if (slot.thing == nullptr) return at;
      if (!slot.matches(ends) || slot.name.size() != name.size()) continue;
      if (name.size() <= sizeof(Ends) || equals_ignoring_case(slot.name, name)) return at;
    }
  }

  std::vector<Slot> slots_{kSlotsPerName};
  std::size_t size_ = 0;
};

}  // namespace cairn::protocol
