#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "storage/encodings/dictionary.hpp"
#include "storage/value.hpp"

namespace cairn::storage {

extern const TypeInfo kSetType;

// A sorted array while its members are few and all integers, and from then on a Dictionary.
class Set final : public Value {
 public:
  static constexpr Type kType = &kSetType;
  using Item = std::string;
  // The text lasts only for the visit.
  using Visit = absl::FunctionRef<void(std::string_view)>;

  class Editor {
   public:
    Editor(Set& set, Editing editing) : set_(set), editing_(editing) {}

    // These return whether the set changed.
    bool insert(std::string_view member);
    bool erase(std::string_view member);

   private:
    bool insert_text(std::string_view member);
    void turn_to_text();

    Set& set_;
    Editing editing_;
  };

  Set() = default;
  explicit Set(PackedPairs texts) : is_numeric_(false), texts_(std::move(texts)) {}
  static std::unique_ptr<Value> open(std::string_view stored, Opening purpose);
  static std::unique_ptr<Value> open_integers(std::string_view stored, Opening purpose);

  std::size_t size() const { return is_numeric_ ? numbers_.size() : texts_.size(); }
  bool contains(std::string_view member) const;
  void for_each(Visit visit) const;
  std::uint64_t scan(std::uint64_t cursor, std::size_t count, Visit visit) const;
  std::string random() const;
  std::optional<Item> item(std::string_view member) const {
    return contains(member) ? std::optional(Item(member)) : std::nullopt;
  }
  static std::string_view name_of(const Item& item) { return item; }
  const FieldTable* table() const { return texts_.table(); }

  Type type() const override { return kType; }
  std::string_view encoding() const override { return is_numeric_ ? "intset" : "hashtable"; }
  std::unique_ptr<Value> clone() const override { return std::make_unique<Set>(*this); }
  bool vacant() const override { return size() == 0; }
  std::size_t allocations() const override { return texts_.allocations(); }
  std::size_t bytes() const override {
    return sizeof(Set) + numbers_.capacity() * sizeof(std::int64_t) + texts_.bytes();
  }
  std::optional<InlineValue> inlined(InlineScratch& scratch) const override;
  void prefetch() const override {
    is_numeric_ ? __builtin_prefetch(numbers_.data()) : texts_.prefetch();
  }
  std::uint64_t move_parts(Mover& mover, std::uint64_t cursor) override {
    mover.offer(numbers_);
    return texts_.move_parts(mover, cursor);
  }
  std::unique_ptr<Value> move_whole(Mover& mover) override { return mover.successor_of(*this); }

 private:
  bool is_numeric_ = true;
  std::vector<std::int64_t> numbers_;
  Dictionary texts_;
};

}  // namespace cairn::storage
