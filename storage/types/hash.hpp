#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "storage/encodings/dictionary.hpp"
#include "storage/encodings/timed_value.hpp"
#include "storage/value.hpp"

namespace cairn::storage {

extern const TypeInfo kHashType;

// Fields and their values. A field may have a deadline, and stays after it until it is removed,
// which a reader or a replica cannot do. So fields are read through a View, which hides those.
//
//   Hash::Editor(hash, editing).set("token", "x", deadline);
//   hash.at(now).find("token");
class Hash final : public Value {
 public:
  static constexpr Type kType = &kHashType;

  // The fields that have not expired by a given time.
  class View {
   public:
    using Item = Pair;

    View(const Hash& hash, Instant now) : hash_(&hash), now_(now) {}

    // Costs by the fields that are hidden.
    std::size_t size() const { return hash_->size() - hash_->count_expired(now_); }
    std::size_t size_with_hidden() const { return hash_->size(); }
    std::optional<TimedValue> find_timed(std::string_view field) const {
      const auto value = hash_->find_stored(field);
      return value && !value->has_expired(now_) ? value : std::nullopt;
    }
    std::optional<std::string_view> find(std::string_view field) const {
      const auto value = find_timed(field);
      return value ? std::optional(value->text) : std::nullopt;
    }
    template <class Visit>
    void for_each(const Visit& visit) const {
      hash_->fields_.for_each(showing(visit));
    }
    template <class Visit>
    std::uint64_t scan(std::uint64_t cursor, std::size_t count, const Visit& visit) const {
      return hash_->fields_.scan(cursor, count, showing(visit));
    }
    // The view must not be empty.
    Pair random() const;
    // The item points to `field`.
    std::optional<Item> item(std::string_view field) const {
      const auto value = find(field);
      return value ? std::optional(Item{field, *value}) : std::nullopt;
    }
    static std::string_view name_of(Item item) { return item.name; }

   private:
    template <class Visit>
    auto showing(const Visit& visit) const {
      return [&visit, now = now_](Pair stored) {
        const TimedValue value = TimedValue::read(stored.value);
        if (!value.has_expired(now)) visit(Pair{stored.name, value.text});
      };
    }

    const Hash* hash_;
    Instant now_;
  };

  // It knows no clock: to it, a field that has expired is like any other.
  class Editor {
   public:
    Editor(Hash& hash, Editing editing) : hash_(hash), editing_(editing) {}

    const Hash& hash() const { return hash_; }
    // Returns whether the field is new. Neither text may point into the hash.
    bool set(std::string_view field, std::string_view value, Deadline deadline = std::nullopt);
    // The field must exist.
    void set_deadline(std::string_view field, Deadline deadline);
    bool erase(std::string_view field) { return hash_.fields_.erase(field, editing_.undo); }

   private:
    Hash& hash_;
    Editing editing_;
  };

  Hash() = default;
  Hash(const Hash& other);
  Hash(Hash&& other) noexcept = default;
  explicit Hash(PackedPairs pairs) : fields_(std::move(pairs)) {}
  static std::unique_ptr<Value> open(std::string_view stored, Opening purpose);

  // With Instant::min(), every field is shown.
  View at(Instant now) const { return {*this, now}; }

  // These three include the fields that have expired. The visitor gets each value as it is stored.
  std::size_t size() const { return fields_.size(); }
  std::optional<TimedValue> find_stored(std::string_view field) const {
    const auto stored = fields_.find(field);
    return stored ? std::optional(TimedValue::read(*stored)) : std::nullopt;
  }
  void for_each_stored(Dictionary::Visit visit) const { fields_.for_each(visit); }
  const FieldTable* table() const { return fields_.table(); }

  Type type() const override { return kType; }
  std::string_view encoding() const override {
    if (!fields_.is_packed()) return "hashtable";
    return may_be_extended() && is_extended() ? "listpackex" : "listpack";
  }
  std::unique_ptr<Value> clone() const override { return std::make_unique<Hash>(*this); }
  bool vacant() const override { return size() == 0; }
  std::size_t allocations() const override { return fields_.allocations(); }
  std::size_t bytes() const override { return sizeof(Hash) + fields_.bytes(); }
  // Deadlines need a boxed value, for ExtendedValues to keep track of.
  std::optional<InlineValue> inlined(InlineScratch& /*scratch*/) const override {
    return may_be_extended() ? std::nullopt : fields_.inlined(Form::hash);
  }
  void prefetch() const override { fields_.prefetch(); }
  std::uint64_t move_parts(Mover& mover, std::uint64_t cursor) override {
    return fields_.move_parts(mover, cursor);
  }
  std::unique_ptr<Value> move_whole(Mover& mover) override { return mover.successor_of(*this); }
  bool is_extended() const override { return next_deadline(Instant::min()).has_value(); }
  Deadline next_deadline(Instant from) const override;
  std::vector<std::string> remove_expired(Instant now, std::size_t limit, Editing editing) override;

 private:
  std::size_t count_expired(Instant now) const;

  Dictionary fields_;
};

}  // namespace cairn::storage
