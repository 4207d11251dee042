#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>

#include <absl/functional/function_ref.h>

#include "storage/encodings/direction.hpp"
#include "storage/encodings/packed_or.hpp"
#include "storage/value.hpp"

namespace cairn::storage {

extern const TypeInfo kSortedSetType;

class FieldTable;

// Members in the order of their scores, and then of their bytes. Every range is a range of ranks:
//
//   const std::size_t below_five = set.count_while([](Item item) { return item.score < 5; });
//   set.for_range(0, below_five, Direction::forward, [](Item item) { ... });
//
// Packed in that order while small, and from then on a FieldTable and a RankTree.
class SortedSet final : public Value {
  struct Index;

 public:
  static constexpr Type kType = &kSortedSetType;

  struct Item {
    double score = 0;  // never NaN
    std::string_view member;

    auto operator<=>(const Item&) const = default;
  };
  using Visit = absl::FunctionRef<void(Item)>;

  class Editor {
   public:
    Editor(SortedSet& set, Editing editing) : set_(set), editing_(editing) {}

    const SortedSet& sorted_set() const { return set_; }

    // Makes ready for that many members in all, which must then come.
    void reserve(std::size_t members);
    void set(std::string_view member, double score);
    bool erase(std::string_view member);
    void erase_range(std::size_t first, std::size_t count);
    // After the last set(). As in Redis, a packed set stores -0 as 0.
    void finish();

   private:
    bool set_packed(Item item);
    Index& unpack();

    SortedSet& set_;
    Editing editing_;
    bool wrote_minus_zero_ = false;
  };

  SortedSet();
  SortedSet(const SortedSet& other);
  SortedSet(SortedSet&& other) noexcept;
  SortedSet& operator=(const SortedSet&) = delete;
  ~SortedSet() override;
  explicit SortedSet(PackedPairs pairs);
  static std::unique_ptr<Value> open(std::string_view stored, Opening purpose);

  std::size_t size() const;
  std::optional<double> score(std::string_view member) const;
  std::optional<std::size_t> rank(std::string_view member) const;
  // How many items pass `test`, which must pass all that come before one that it passes.
  std::size_t count_while(absl::FunctionRef<bool(Item)> test) const;
  void for_range(std::size_t first, std::size_t count, Direction direction, Visit visit) const;
  void for_each(Visit visit) const { for_range(0, size(), Direction::forward, visit); }
  std::uint64_t scan(std::uint64_t cursor, std::size_t count, Visit visit) const;
  Item at(std::size_t rank) const;
  Item random() const;
  // The item points to `member`.
  std::optional<Item> item(std::string_view member) const {
    const auto its_score = score(member);
    return its_score ? std::optional(Item{*its_score, member}) : std::nullopt;
  }
  static std::string_view name_of(Item item) { return item.member; }
  // Null while it is packed. The second reads one of its fields.
  const FieldTable* table() const;
  static Item item_in(Pair field);

  Type type() const override { return kType; }
  std::string_view encoding() const override {
    return index() != nullptr ? "skiplist" : "listpack";
  }
  std::unique_ptr<Value> clone() const override { return std::make_unique<SortedSet>(*this); }
  bool vacant() const override { return size() == 0; }
  std::size_t allocations() const override { return index() != nullptr ? size() : 1; }
  std::size_t bytes() const override;
  std::optional<InlineValue> inlined(InlineScratch& /*scratch*/) const override {
    return index() == nullptr ? form_.packed().inlined(Form::sorted_set) : std::nullopt;
  }
  void prefetch() const override {
    if (index() == nullptr) form_.packed().prefetch();
  }
  std::uint64_t move_parts(Mover& mover, std::uint64_t cursor) override;
  std::unique_ptr<Value> move_whole(Mover& mover) override { return mover.successor_of(*this); }

 private:
  Index* index() const { return form_.large(); }

  PackedOr<Index> form_;
};

}  // namespace cairn::storage
