#include "storage/types/bloom.hpp"

#include <algorithm>
#include <cmath>
#include <new>
#include <numbers>
#include <ranges>
#include <utility>

#include "storage/encodings/murmur.hpp"

namespace cairn::storage {
namespace {

constexpr std::uint64_t kMostBloomBits = 1ULL << 46;
constexpr double kMostSpareBloomBits = 1 << 23;
// What the least error that a double holds would need.
constexpr std::uint64_t kMostBloomHashes = 1076;

// The bits that stand for an item.
class Probes {
 public:
  struct Bit {
    std::size_t byte;
    std::uint8_t mask;
  };

  explicit Probes(std::string_view item)
      : first_(murmur(item, kMurmurMultiplier)), stride_(murmur(item, first_)) {}

  Bit at(std::uint64_t number, const Bloom::Layer& layer) const {
    const std::uint64_t bit = (first_ + (number * stride_)) % layer.shape.bits;
    return {bit / 8, static_cast<std::uint8_t>(1U << (bit % 8))};
  }

  bool are_set_in(const Bloom::Layer& layer) const {
    const std::string_view bits = layer.bits->text();
    for (std::uint64_t number = 0; number < layer.shape.hashes; ++number) {
      const Bit bit = at(number, layer);
      if ((bits[bit.byte] & bit.mask) == 0) return false;
    }
    return true;
  }

  bool are_set_in(std::span<const Bloom::Layer> layers) const {
    return std::ranges::any_of(std::views::reverse(layers),
                               [this](const Bloom::Layer& layer) { return are_set_in(layer); });
  }

  // Flips those of the 64 probes from `first` whose bits in `chosen` are 1, if they are not
  // `value`. Returns which it has flipped.
  std::uint64_t assign(Bloom::Layer& layer, std::uint64_t first, std::uint64_t chosen,
                       bool value) const {
    String::Editor bits(*layer.bits, {});
    std::uint64_t flipped = 0;
    for (std::uint64_t i = 0; i < 64 && first + i < layer.shape.hashes; ++i) {
      const Bit bit = at(first + i, layer);
      const auto byte = static_cast<char>(bits.text()[bit.byte] ^ bit.mask);
      if ((chosen >> i & 1) == 0 || ((byte & bit.mask) != 0) != value) continue;
      bits.write(bit.byte, {&byte, 1});
      flipped |= 1ULL << i;
    }
    return flipped;
  }

 private:
  std::uint64_t first_;
  std::uint64_t stride_;
};

}  // namespace

std::optional<Bloom::Shape> Bloom::Shape::fitting(std::uint64_t capacity, double error,
                                                  std::size_t place) {
  constexpr double kLn2 = std::numbers::ln2;
  const double bits_per_item = -std::log(error) / (kLn2 * kLn2);
  double bits = static_cast<double>(capacity) * bits_per_item;
  if (!(bits < kMostBloomBits)) return std::nullopt;
  const double hashes = std::ceil(kLn2 * bits_per_item);
  // Two hashes fix all of an item's bits. So with few bits, items share whole sequences of them, or
  // have short ones, at a rate of about (hashes + 4) * capacity / bits^2. The layers' shares of
  // that rate add up to less than half of the first one's error.
  const auto number = static_cast<double>(place + 1);
  const double share = std::ldexp(error, static_cast<int>(place)) / (4 * number * number);
  const double needed = std::sqrt((hashes + 4) * static_cast<double>(capacity) / share);
  bits = std::max(bits, std::min(needed, kMostSpareBloomBits));
  const std::uint64_t words =
      std::max<std::uint64_t>((static_cast<std::uint64_t>(bits) + 63) / 64, 1);
  return Shape{.capacity = capacity,
               .error = error,
               .bits_per_item = bits_per_item,
               .hashes = static_cast<std::uint64_t>(hashes),
               .bits = 64 * words,
               .bytes = 8 * words};
}

bool Bloom::Shape::is_valid() const {
  return capacity > 0 && capacity <= kMostBloomBits && items <= kMostBloomBits && error > 0 &&
         error < 1 && hashes > 0 && hashes <= kMostBloomHashes && bits > 0 &&
         bytes <= kMostBloomBits / 8 && bits <= 8 * bytes;
}

Bloom::Added Bloom::Editor::add(std::string_view item, std::size_t most_bytes) {
  const Probes probes(item);
  std::vector<Layer>& layers = filter_.layers_;
  if (probes.are_set_in(layers)) return Added::already_there;
  if (layers.back().shape.items >= layers.back().shape.capacity) {
    if (const Added outcome = grow(most_bytes); outcome != Added::yes) return outcome;
  }
  ++layers.back().shape.items;
  for (std::uint64_t first = 0; first < layers.back().shape.hashes; first += 64) {
    const std::uint64_t flipped = probes.assign(layers.back(), first, ~0ULL, true);
    if (undo_ == nullptr) continue;
    undo_->push([&layers, probes, first, flipped] {
      probes.assign(layers.back(), first, flipped, false);
      if (first == 0) --layers.back().shape.items;
    });
  }
  return Added::yes;
}

Bloom::Added Bloom::Editor::grow(std::size_t most_bytes) {
  if (!filter_.expansion_) return Added::full;
  const Shape& last = filter_.layers_.back().shape;
  const auto next =
      Shape::fitting(last.capacity * *filter_.expansion_, last.error / 2, filter_.layers_.size());
  if (!next || !next->is_valid() || filter_.layers_.size() == kMostLayers ||
      filter_.total(&Shape::bytes) + next->bytes > most_bytes) {
    return Added::too_large;
  }
  try {
    filter_.add_layer(*next);
  } catch (const std::bad_alloc&) {
    return Added::no_memory;
  }
  if (undo_ != nullptr) undo_->push([&layers = filter_.layers_] { layers.pop_back(); });
  return Added::yes;
}

void Bloom::Editor::write(std::size_t offset, std::string_view bytes) {
  for (const Layer& layer : filter_.layers_) {
    const std::size_t skipped = std::min(offset, layer.shape.bytes);
    const std::string_view part = bytes.substr(0, layer.shape.bytes - skipped);
    if (!part.empty()) String::Editor(*layer.bits, {undo_}).write(offset, part);
    bytes.remove_prefix(part.size());
    offset -= skipped;
  }
}

Bloom::Bloom(const Bloom& other) : Value(other), expansion_(other.expansion_) {
  for (const Layer& layer : other.layers_) add_layer(layer.shape, layer.bits->text());
}

void Bloom::add_layer(const Shape& shape, std::string_view bits) {
  auto string = std::make_unique<String>(bits, shape.bytes);
  if (bits.size() < shape.bytes) String::Editor(*string, {}).write(shape.bytes - 1, {"\0", 1});
  layers_.push_back({shape, std::move(string)});
}

bool Bloom::contains(std::string_view item) const {
  return Probes(item).are_set_in(layers_);
}

std::uint64_t Bloom::total(std::uint64_t Shape::* part) const {
  std::uint64_t sum = 0;
  for (const Layer& layer : layers_) sum += layer.shape.*part;
  return sum;
}

std::size_t Bloom::allocations() const {
  std::size_t sum = 2;
  for (const Layer& layer : layers_) sum += layer.bits->allocations();
  return sum;
}

std::size_t Bloom::bytes() const {
  return sizeof(Bloom) + (layers_.size() * (sizeof(Layer) + sizeof(String))) + total(&Shape::bytes);
}

std::uint64_t Bloom::move_parts(Mover& mover, std::uint64_t cursor) {
  if (cursor < layers_.size()) layers_[cursor].bits->move_parts(mover, 0);
  return cursor + 1 < layers_.size() ? cursor + 1 : 0;
}

}  // namespace cairn::storage
