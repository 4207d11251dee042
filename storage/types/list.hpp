#pragma once

#include <cstddef>
#include <list>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include <absl/functional/function_ref.h>

#include "storage/encodings/direction.hpp"
#include "storage/encodings/frozen_blocks.hpp"
#include "storage/value.hpp"

namespace cairn::storage {

extern const TypeInfo kListType;

// A chain of chunks of a few kilobytes each. An element is stored between two copies of its size,
// so a chunk reads both ways, and a chunk keeps room at both ends, so pushes and pops are O(1).
// Reaching an index costs a step for each chunk on the way from the nearer end.
class List final : public Value {
  struct Chunk {
    std::string buffer;
    std::size_t gap = 0;  // unused bytes at the front
    std::size_t count = 0;

    std::string_view bytes() const { return std::string_view(buffer).substr(gap); }
    std::size_t offset_of(std::size_t index) const;
    char* resize_span(std::size_t offset, std::size_t from, std::size_t to);
  };
  using Chunks = std::list<Chunk>;

 public:
  static constexpr Type kType = &kListType;

  // What these are given must not point into the list.
  class Editor {
   public:
    Editor(List& list, Editing editing) : list_(list), editing_(editing) {}

    const List& list() const { return list_; }
    std::size_t size() const { return list_.size_; }

    void insert(std::size_t index, std::string_view element);
    void erase(std::size_t first, std::size_t count);
    // Removes up to `most` elements that equal `element`, and returns how many.
    std::size_t remove(std::string_view element, std::size_t most, Direction direction);

   private:
    bool has_room(const Chunk& chunk, std::size_t bytes, std::size_t count = 1) const;
    Chunks::iterator make_room(Chunks::iterator chunk, std::size_t& index, std::size_t bytes);
    std::size_t remove_from(Chunk& chunk, std::string_view element, std::size_t most,
                            Direction direction);
    void merge(Chunks::iterator first, Chunks::iterator last);

    // Every change is one of these three, each of which an undo step reverses exactly.
    char* splice(Chunk& chunk, std::size_t offset, std::size_t from, std::size_t to,
                 std::size_t count);
    Chunks::iterator add_chunk(Chunks::iterator before);
    Chunks::iterator drop_chunk(Chunks::iterator chunk);

    List& list_;
    Editing editing_;
  };

  // The list as it was: see Frozen.
  class Past {
   public:
    explicit Past(const List& list);
    Past(const Past&) = delete;
    Past& operator=(const Past&) = delete;
    ~Past() { list_.frozen_.set(nullptr); }

    std::size_t size() const { return size_; }
    void for_each(absl::FunctionRef<void(std::string_view)> visit, Pause pause);

   private:
    const List& list_;
    std::size_t size_;
    std::vector<const Chunk*> chunks_;
    FrozenBlocks blocks_;
  };

  static std::unique_ptr<Value> open(std::string_view stored, Opening purpose);

  std::size_t size() const { return size_; }
  std::string_view at(std::size_t index) const;
  // Visits elements from the one at `start`, until `visit` returns false or the list ends.
  void walk(std::size_t start, Direction direction,
            absl::FunctionRef<bool(std::string_view)> visit) const;

  Type type() const override { return kType; }
  std::string_view encoding() const override { return "quicklist"; }
  std::unique_ptr<Value> clone() const override { return std::make_unique<List>(*this); }
  bool vacant() const override { return size_ == 0; }
  std::size_t allocations() const override { return chunks_.size(); }
  std::size_t bytes() const override {
    return sizeof(List) + chunks_.size() * sizeof(Chunk) + element_bytes_;
  }
  std::optional<InlineValue> inlined(InlineScratch& scratch) const override;
  void prefetch() const override { __builtin_prefetch(&chunks_.front()); }
  std::uint64_t move_parts(Mover& mover, std::uint64_t cursor) override;
  std::unique_ptr<Value> move_whole(Mover& mover) override { return mover.successor_of(*this); }

 private:
  char* resize_span(Chunk& chunk, std::size_t offset, std::size_t from, std::size_t to,
                    std::size_t count);

  Chunks chunks_;  // none is empty
  std::size_t size_ = 0;
  std::size_t element_bytes_ = 0;
  FrozenLink<FrozenBlocks> frozen_;
};

}  // namespace cairn::storage
