#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <string>

#include <cairn/slice.hpp>

// How a value of a plugin's type becomes bytes and comes back: for snapshots, replicas, DUMP, and
// the next version of the plugin. Read the parts in the order in which they were written.
namespace cairn {

class Encoder {
 public:
  explicit Encoder(cairn_sink* sink) : sink_(sink) {}

  void integer(std::int64_t value) {
    const auto bits = static_cast<std::uint64_t>(value) << 1;
    count(value < 0 ? ~bits : bits);
  }
  void real(double value) { count(std::bit_cast<std::uint64_t>(value)); }
  void string(Slice bytes) {
    count(bytes.size());
    bytes_ += bytes;
  }
  // How many parts follow, each of which writes something.
  void count(std::uint64_t number) {
    constexpr std::size_t kPieceBytes = 64 << 10;
    if (bytes_.size() >= kPieceBytes) flush();
    for (; number >= 0x80; number >>= 7) bytes_ += static_cast<char>(number | 0x80);
    bytes_ += static_cast<char>(number);
  }

  // The SDK calls it.
  void flush() {
    if (sink_->write(sink_, detail::to_abi(bytes_)) != CAIRN_OK)
      throw std::runtime_error("the server has stopped saving");
    bytes_.clear();
  }

 private:
  cairn_sink* sink_;
  std::string bytes_;
};

// Any client may send bytes with RESTORE. Each method throws if they end too soon, and `load`
// should throw if they make no sense.
class Decoder {
 public:
  Decoder(Slice bytes, int version) : rest_(bytes), version_(version) {}

  // Of the type, when the value was saved.
  int version() const { return version_; }
  bool at_end() const { return rest_.empty(); }

  std::int64_t integer() {
    const std::uint64_t bits = number();
    return static_cast<std::int64_t>((bits & 1) != 0 ? ~(bits >> 1) : bits >> 1);
  }
  double real() { return std::bit_cast<double>(number()); }
  // Valid until `load` returns.
  Slice string() { return take(count()); }
  // At most the number of bytes that are left, so that it is safe to reserve that many.
  std::size_t count() {
    const std::uint64_t parts = number();
    if (parts > rest_.size()) throw std::runtime_error("a count is larger than the data");
    return parts;
  }

 private:
  std::uint64_t number() {
    std::uint64_t value = 0;
    for (int shift = 0; shift < 64; shift += 7) {
      const auto byte = static_cast<unsigned char>(take(1)[0]);
      value |= std::uint64_t{byte & 0x7fU} << shift;
      if (byte < 0x80) return value;
    }
    throw std::runtime_error("a number is too long");
  }
  Slice take(std::size_t size) {
    if (size > rest_.size()) throw std::runtime_error("the data ends too soon");
    const Slice taken = rest_.substr(0, size);
    rest_.remove_prefix(size);
    return taken;
  }

  Slice rest_;
  int version_;
};

}  // namespace cairn
