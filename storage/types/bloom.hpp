#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "storage/types/string.hpp"
#include "storage/value.hpp"

namespace cairn::storage {

extern const TypeInfo kBloomType;

// A scalable Bloom filter: a chain of layers, of which the last takes new items. When that is full,
// a larger one is added, with half its rate of false positives, so that their sum stays bounded.
// The layout and the hashing are Redis's, bit for bit.
class Bloom final : public Value {
 public:
  static constexpr Type kType = &kBloomType;
  static constexpr std::size_t kMostLayers = 1000;
  static constexpr std::uint64_t kMostExpansion = 32'768;

  // A layer, but for its bits.
  struct Shape {
    // For this many items at this rate of false positives, after `place` other layers. Nothing if
    // no memory could hold that.
    static std::optional<Shape> fitting(std::uint64_t capacity, double error,
                                        std::size_t place = 0);
    bool is_valid() const;

    std::uint64_t capacity = 0;
    double error = 0;
    double bits_per_item = 0;
    std::uint64_t hashes = 0;
    std::uint64_t bits = 0;
    std::uint64_t bytes = 0;
    std::uint64_t items = 0;
  };
  struct Layer {
    Shape shape;
    std::unique_ptr<String> bits;  // a String, for its way of being frozen
  };

  enum class Added : std::uint8_t {
    yes,
    already_there,  // or so it seems
    full,           // and the filter does not scale
    too_large,      // another layer would pass a limit
    no_memory,
  };

  class Editor {
   public:
    Editor(Bloom& filter, Editing editing) : filter_(filter), undo_(editing.undo) {}

    // Changes nothing unless it returns `yes`.
    Added add(std::string_view item, std::size_t most_bytes);
    // Overwrites bits. The offset counts through all layers, and the bytes must lie within those.
    void write(std::size_t offset, std::string_view bytes);

   private:
    Added grow(std::size_t most_bytes);

    Bloom& filter_;
    UndoLog* undo_;
  };

  // Only for Keyspace::edit, which no command calls for an absent filter.
  Bloom() = default;
  // An empty `expansion` keeps the filter from scaling.
  explicit Bloom(std::optional<std::uint64_t> expansion) : expansion_(expansion) {}
  Bloom(const Bloom& other);
  Bloom(Bloom&&) = default;
  ~Bloom() override = default;

  // For a filter that is not stored yet. Bytes after `bits` are zero.
  void add_layer(const Shape& shape, std::string_view bits = {});

  bool contains(std::string_view item) const;
  std::optional<std::uint64_t> expansion() const { return expansion_; }
  std::span<const Layer> layers() const { return layers_; }
  std::uint64_t total(std::uint64_t Shape::* part) const;

  Type type() const override { return kType; }
  std::string_view encoding() const override { return "raw"; }
  std::unique_ptr<Value> clone() const override { return std::make_unique<Bloom>(*this); }
  bool vacant() const override { return layers_.empty(); }
  std::size_t allocations() const override;
  std::size_t bytes() const override;
  std::uint64_t move_parts(Mover& mover, std::uint64_t cursor) override;
  std::unique_ptr<Value> move_whole(Mover& mover) override { return mover.successor_of(*this); }

 private:
  std::optional<std::uint64_t> expansion_;
  std::vector<Layer> layers_;
};

// A filter's shape, as the first chunk of BF.SCANDUMP has it. Reading gives a filter with no bit
// set, and throws FormatError, also if that would have more than `most_bytes`.
std::string header_of(const Bloom& filter);
std::unique_ptr<Bloom> bloom_from_header(std::string_view header, std::size_t most_bytes);

}  // namespace cairn::storage
