#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include <absl/functional/function_ref.h>

#include "storage/encodings/packed_or.hpp"

namespace cairn::storage {

class FieldTable;

// How much a PackedPairs may hold before its collection takes the scalable form.
struct PackingLimit {
  std::size_t pairs;
  std::size_t text_size;
  std::size_t value_suffix = 0;  // bytes at the end of the value that text_size does not count

  bool admits(const PackedPairs& packed, Pair pair, bool is_new) const {
    return packed.size() + (is_new ? 1 : 0) <= pairs && pair.name.size() <= text_size &&
           pair.value.size() - value_suffix <= text_size &&
           packed.bytes() + pair.stored_size() <= PackedPairs::kMaxBytes;
  }
};

// Names and their values: packed, in the order of insertion, until a limit is passed, and from then
// on in a table. Callers lock.
class Dictionary {
 public:
  using Visit = absl::FunctionRef<void(Pair)>;

  Dictionary();
  explicit Dictionary(PackedPairs pairs);
  Dictionary(const Dictionary& other);
  Dictionary(Dictionary&& other) noexcept;
  Dictionary& operator=(const Dictionary&) = delete;
  ~Dictionary();

  bool is_packed() const { return form_.large() == nullptr; }
  // Only while it is packed.
  const PackedPairs& packed() const { return form_.packed(); }
  // Null while it is packed.
  const FieldTable* table() const { return form_.large(); }
  FieldTable* table() { return form_.large(); }
  std::size_t size() const;
  std::size_t bytes() const;
  std::size_t allocations() const { return is_packed() ? 1 : size(); }

  std::optional<std::string_view> find(std::string_view name) const;
  void for_each(Visit visit) const;
  std::uint64_t scan(std::uint64_t cursor, std::size_t count, Visit visit) const;
  Pair random() const;
  std::optional<InlineValue> inlined(Form form) const {
    return is_packed() ? form_.packed().inlined(form) : std::nullopt;
  }
  void prefetch() const {
    if (is_packed()) form_.packed().prefetch();
  }

  // Returns whether the name is new.
  bool set(Pair pair, PackingLimit limit, UndoLog* undo);
  bool erase(std::string_view name, UndoLog* undo);
  std::uint64_t move_parts(Mover& mover, std::uint64_t cursor);

 private:
  PackedOr<FieldTable> form_;
};

}  // namespace cairn::storage
