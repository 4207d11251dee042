#include "storage/types/hyperloglog.hpp"

#include <algorithm>
#include <atomic>
#include <bit>
#include <cmath>
#include <cstring>
#include <numbers>
#include <numeric>

#include "storage/encodings/murmur.hpp"
#include "storage/key.hpp"

namespace cairn::storage::hll {
namespace {

static_assert(std::endian::native == std::endian::little);

constexpr std::string_view kMagic = "HYLL";
constexpr std::size_t kFormAt = 4;
constexpr std::size_t kCountAt = 8;
constexpr std::size_t kHeaderSize = 16;
constexpr std::size_t kStaleAt = kHeaderSize - 1;
constexpr std::uint8_t kStale = 0x80;
constexpr char kDense = 0;
constexpr char kSparse = 1;

constexpr unsigned kIndexBits = 14;
constexpr unsigned kMaxRank = 64 - kIndexBits + 1;
constexpr unsigned kRankBits = 6;
constexpr unsigned kRankMask = (1U << kRankBits) - 1;
constexpr std::size_t kDenseSize = kHeaderSize + kRegisterCount * kRankBits / 8;

constexpr unsigned kMaxSparseRank = 32;
constexpr std::size_t kMaxRankedRun = 4;
constexpr std::size_t kMaxShortRun = 64;
constexpr std::size_t kMaxSparseSize = kHeaderSize + 2 * kRegisterCount;

std::uint8_t byte_at(std::string_view bytes, std::size_t at) {
  return at < bytes.size() ? static_cast<std::uint8_t>(bytes[at]) : 0;
}

std::uint64_t little_endian(std::string_view bytes) {
  std::uint64_t word = 0;
  std::memcpy(&word, bytes.data(), std::min(bytes.size(), sizeof word));
  return word;
}

// The two bytes that hold a dense register. The last register has no second byte.
class Window {
 public:
  Window(std::string_view sketch, std::size_t index)
      : offset_(kHeaderSize + index * kRankBits / 8),
        shift_(index * kRankBits % 8),
        bits_(byte_at(sketch, offset_) | byte_at(sketch, offset_ + 1) << 8) {}

  bool raise(unsigned rank) {
    if (rank <= (bits_ >> shift_ & kRankMask)) return false;
    bits_ = (bits_ & ~(kRankMask << shift_)) | rank << shift_;
    return true;
  }

  std::size_t offset() const { return offset_; }
  std::string_view bytes() const {
    return {reinterpret_cast<const char*>(&bits_), std::min(sizeof bits_, kDenseSize - offset_)};
  }

 private:
  std::size_t offset_;
  unsigned shift_;
  std::uint16_t bits_;
};

Outcome record_dense(std::string& sketch, Observation seen) {
  Window window(sketch, seen.index);
  if (!window.raise(seen.rank)) return Outcome::unchanged;
  std::ranges::copy(window.bytes(), &sketch[window.offset()]);
  return Outcome::raised;
}

void merge_dense(Registers& registers, std::string_view sketch) {
  constexpr std::size_t kPerGroup = 4;  // which fill three bytes
  const auto* bytes = reinterpret_cast<const std::uint8_t*>(&sketch[kHeaderSize]);
  for (std::size_t first = 0; first < kRegisterCount; first += kPerGroup, bytes += 3) {
    unsigned group = bytes[0] | bytes[1] << 8 | bytes[2] << 16;
    for (std::size_t i = first; i < first + kPerGroup; ++i, group >>= kRankBits) {
      registers[i] = std::max<std::uint8_t>(registers[i], group & kRankMask);
    }
  }
}

struct Run {
  std::uint8_t rank = 0;
  std::size_t length = 0;
  std::size_t size = 1;  // of its code
};

Run run_at(std::string_view sketch, std::size_t at) {
  const unsigned code = byte_at(sketch, at);
  if (code >= 0x80) return {static_cast<std::uint8_t>((code >> 2 & 0x1f) + 1), (code & 3) + 1};
  if (code < 0x40) return {0, code + 1};
  return {0, ((code & 0x3f) << 8 | byte_at(sketch, at + 1)) + 1, 2};
}

std::string code_of(unsigned rank, std::size_t length) {
  if (length == 0) return {};
  const std::size_t more = length - 1;
  if (rank != 0) return {static_cast<char>(0x80 | (rank - 1) << 2 | more)};
  if (length <= kMaxShortRun) return {static_cast<char>(more)};
  return {static_cast<char>(0x40 | more >> 8), static_cast<char>(more)};
}

// Looks as far as Redis does, so that the same elements give the same bytes.
void join_runs(std::string& sketch, std::size_t at) {
  for (int steps = 5; steps > 0 && at < sketch.size(); --steps) {
    const Run run = run_at(sketch, at);
    const Run next = run_at(sketch, at + run.size);
    if (run.rank != 0 && run.rank == next.rank && run.length + next.length <= kMaxRankedRun) {
      sketch.replace(at, 2, code_of(run.rank, run.length + next.length));
    } else {
      at += run.size;
    }
  }
}

// Gives nothing if the result has to be dense.
std::optional<Outcome> record_sparse(std::string& sketch, Observation seen, std::size_t max_bytes) {
  if (seen.rank > kMaxSparseRank) return std::nullopt;
  std::size_t previous = kHeaderSize;
  std::size_t at = kHeaderSize;
  std::size_t before = seen.index;  // the registers between `at` and the one to raise
  Run run = run_at(sketch, at);
  for (; at < sketch.size() && before >= run.length; run = run_at(sketch, at)) {
    before -= run.length;
    previous = at;
    at += run.size;
  }
  if (at + run.size > sketch.size()) return Outcome::corrupt;
  if (run.rank >= seen.rank) return Outcome::unchanged;

  const std::string split = code_of(run.rank, before) + code_of(seen.rank, 1) +
                            code_of(run.rank, run.length - before - 1);
  if (split.size() > run.size && sketch.size() + split.size() - run.size > max_bytes) {
    return std::nullopt;
  }
  sketch.replace(at, run.size, split);
  join_runs(sketch, previous);
  return Outcome::raised;
}

// These two series correct for registers that are still zero, and for those that are full. See
// Otmar Ertl, "New cardinality estimation algorithms for HyperLogLog sketches".
double sigma(double x) {
  double sum = x;
  double last = -1;
  double weight = 1;
  while (sum != last) {
    last = sum;
    x *= x;
    sum += x * weight;
    weight *= 2;
  }
  return sum;
}

double tau(double x) {
  if (x == 0 || x == 1) return 0;
  double sum = 1 - x;
  double last = -1;
  double weight = 1;
  while (sum != last) {
    last = sum;
    x = std::sqrt(x);
    weight /= 2;
    sum -= (1 - x) * (1 - x) * weight;
  }
  return sum / 3;
}

std::optional<std::uint64_t> cached_count(std::string_view sketch) {
  if ((byte_at(sketch, kStaleAt) & kStale) != 0) return std::nullopt;
  return little_endian(sketch.substr(kCountAt));
}

// A recent count. Threads share these without a lock: halves from two writers fail the check.
struct Remembered {
  std::atomic<std::uint64_t> count;
  std::atomic<std::uint64_t> check;  // the hash of the sketch's bytes, xor the count
};

}  // namespace

Observation observe(std::string_view element) {
  constexpr std::uint64_t kSeed = 0xadc83b19;  // part of the format
  const std::uint64_t hash = murmur(element, kSeed);
  const unsigned rank = std::countr_zero(hash >> kIndexBits) + 1;
  return {hash % kRegisterCount, static_cast<std::uint8_t>(std::min(rank, kMaxRank))};
}

std::uint64_t estimate(const Registers& registers) {
  constexpr double kAll = kRegisterCount;
  constexpr double kAlpha = std::numbers::log2e / 2;
  constexpr double kLargest = 0x1p63 - 1024;  // that a signed 64-bit integer holds

  std::array<unsigned, kRankMask + 1> with_rank{};
  for_each_raised(registers, [&](Observation seen) { ++with_rank[seen.rank]; });
  with_rank[0] = kRegisterCount - std::accumulate(with_rank.begin(), with_rank.end(), 0U);
  if (with_rank[0] == kRegisterCount) return 0;
  double sum = kAll * tau((kAll - with_rank[kMaxRank]) / kAll);
  for (unsigned rank = kMaxRank - 1; rank > 0; --rank) sum = (sum + with_rank[rank]) / 2;
  sum += kAll * sigma(with_rank[0] / kAll);
  return std::llround(sum > 0 ? std::min(kAlpha * kAll * kAll / sum, kLargest) : kLargest);
}

std::string empty_sketch() {
  std::string sketch(kMagic);
  sketch += kSparse;
  sketch.resize(kHeaderSize);
  return sketch + code_of(0, kRegisterCount);
}

bool is_sketch(std::string_view bytes) {
  if (bytes.size() < kHeaderSize || !bytes.starts_with(kMagic)) return false;
  if (is_dense(bytes)) return bytes.size() == kDenseSize;
  return bytes[kFormAt] == kSparse && bytes.size() <= kMaxSparseSize;
}

bool is_dense(std::string_view sketch) {
  return sketch[kFormAt] == kDense;
}

std::optional<std::uint64_t> count(std::string_view sketch) {
  if (const auto cached = cached_count(sketch)) return cached;
  static constinit std::array<Remembered, 16384> recent{};
  const std::uint64_t hash = hash_bytes(sketch);
  Remembered& slot = recent[hash % recent.size()];
  if (const std::uint64_t known = slot.count; (known ^ slot.check) == hash) return known;

  Registers registers{};
  if (!merge_into(registers, sketch)) return std::nullopt;
  const std::uint64_t counted = estimate(registers);
  slot.count = counted;
  slot.check = hash ^ counted;
  return counted;
}

bool merge_into(Registers& registers, std::string_view sketch) {
  if (is_dense(sketch)) {
    merge_dense(registers, sketch);
    return true;
  }
  std::size_t index = 0;
  for (std::size_t at = kHeaderSize; at < sketch.size();) {
    const Run run = run_at(sketch, at);
    at += run.size;
    if (at > sketch.size() || run.length > kRegisterCount - index) return false;
    for (std::size_t i = index; run.rank != 0 && i < index + run.length; ++i) {
      registers[i] = std::max(registers[i], run.rank);
    }
    index += run.length;
  }
  return index == kRegisterCount;
}

std::string describe_runs(std::string_view sketch) {
  std::string text;
  for (std::size_t at = kHeaderSize; at < sketch.size();) {
    const Run run = run_at(sketch, at);
    if (!text.empty()) text += ' ';
    if (run.rank == 0) text += run.size == 1 ? "z:" : "Z:";
    if (run.rank != 0) text += "v:" + std::to_string(run.rank) + ',';
    text += std::to_string(run.length);
    at += run.size;
  }
  return text;
}

bool make_dense(std::string& sketch) {
  if (is_dense(sketch)) return true;
  Registers registers{};
  if (!merge_into(registers, sketch)) return false;
  sketch.resize(kHeaderSize);
  sketch.resize(kDenseSize);
  sketch[kFormAt] = kDense;
  for (std::size_t i = 0; i < kRegisterCount; ++i) record_dense(sketch, {i, registers[i]});
  return true;
}

Outcome record(std::string& sketch, Observation seen, std::size_t sparse_max_bytes) {
  if (!is_dense(sketch)) {
    if (const auto outcome = record_sparse(sketch, seen, sparse_max_bytes)) return *outcome;
    if (!make_dense(sketch)) return Outcome::corrupt;
  }
  return record_dense(sketch, seen);
}

void mark_count_stale(std::string& sketch) {
  sketch[kStaleAt] = static_cast<char>(byte_at(sketch, kStaleAt) | kStale);
}

bool record_in_dense(String::Editor& sketch, Observation seen) {
  Window window(sketch.text(), seen.index);
  if (!window.raise(seen.rank)) return false;
  sketch.write(window.offset(), window.bytes());
  if (cached_count(sketch.text())) {
    const auto stale = static_cast<char>(byte_at(sketch.text(), kStaleAt) | kStale);
    sketch.write(kStaleAt, {&stale, 1});
  }
  return true;
}

}  // namespace cairn::storage::hll
