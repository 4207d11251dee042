#include "storage/persist/log_format.hpp"

#include <optional>

#include <fmt/core.h>

#include "storage/persist/bytes.hpp"

#define XXH_INLINE_ALL
#include <xxhash.h>

namespace cairn::storage::log {
namespace {

constexpr std::string_view kMagic = "CAIRNLOG";
constexpr std::uint32_t kContinues = 1;

struct RecordHeader {
  std::uint64_t size;
  std::uint32_t size_checksum;
  std::uint32_t payload_checksum;
};
static_assert(sizeof(RecordHeader) == kRecordHeaderBytes);

// With the offset as the seed, a user's value that holds a copy of a log does not pass for records.
std::uint32_t checksum(const void* bytes, std::size_t size, std::uint64_t offset) {
  return static_cast<std::uint32_t>(XXH3_64bits_withSeed(bytes, size, offset));
}

std::uint64_t size_at(const char* record) {
  std::uint64_t size = 0;
  std::memcpy(&size, record, sizeof size);
  return size;
}

std::optional<RecordHeader> sound_header(std::string_view segment, std::uint64_t offset) {
  RecordHeader header{};
  if (segment.size() - offset < sizeof header) return std::nullopt;
  std::memcpy(&header, &segment[offset], sizeof header);
  if (header.size_checksum != checksum(&header.size, sizeof header.size, offset))
    return std::nullopt;
  return header;
}

std::optional<std::string_view> sound_payload(std::string_view segment, std::uint64_t offset) {
  const auto header = sound_header(segment, offset);
  if (!header) return std::nullopt;
  const std::string_view payload = segment.substr(offset + sizeof *header, header->size);
  if (payload.size() != header->size) return std::nullopt;
  if (header->payload_checksum != checksum(payload.data(), payload.size(), offset))
    return std::nullopt;
  return payload;
}

bool has_sound_record_after(std::string_view segment, std::uint64_t offset) {
  const auto header = sound_header(segment, offset);
  if (header && header->size >= segment.size()) return false;
  for (offset += header ? sizeof *header + header->size : 1; offset < segment.size(); ++offset) {
    if (sound_payload(segment, offset)) return true;
  }
  return false;
}

}  // namespace

std::string encode(SegmentHeader header) {
  std::string bytes(kMagic);
  append_little_endian(bytes, kVersion, 4);
  append_little_endian(bytes, header.continues ? kContinues : 0, 4);
  append_little_endian(bytes, header.number, 8);
  append_little_endian(bytes, XXH3_64bits(bytes.data(), bytes.size()), 8);
  return bytes;
}

void frame(std::string& records, std::string_view payload) {
  const RecordHeader header{.size = payload.size()};
  records.append(reinterpret_cast<const char*>(&header), sizeof header).append(payload);
}

void stamp(std::span<char> records, std::uint64_t offset) {
  for (std::size_t at = 0; at < records.size();) {
    char* const record = &records[at];
    const std::uint64_t size = size_at(record);
    const std::uint32_t checksums[] = {checksum(record, sizeof size, offset + at),
                                       checksum(record + sizeof(RecordHeader), size, offset + at)};
    std::memcpy(record + sizeof size, checksums, sizeof checksums);
    at += sizeof(RecordHeader) + size;
  }
}

void for_each_framed(std::string_view records, absl::FunctionRef<void(std::string_view)> visit) {
  while (!records.empty()) {
    const std::uint64_t size = size_at(records.begin());
    visit(records.substr(sizeof(RecordHeader), size));
    records.remove_prefix(sizeof(RecordHeader) + size);
  }
}

bool has_torn_header(std::string_view segment) {
  if (segment.size() != kSegmentHeaderBytes) return segment.size() < kSegmentHeaderBytes;
  // With nothing after it, it may never have been synced, and it guards no record.
  constexpr std::size_t kCovered = kSegmentHeaderBytes - sizeof(std::uint64_t);
  return size_at(&segment[kCovered]) != XXH3_64bits(segment.begin(), kCovered);
}

SegmentHeader read_header(std::string_view segment) {
  ByteReader in(segment);
  if (in.take(kMagic.size()) != kMagic) throw FormatError("it is not a Cairn log", 0);
  const std::uint64_t version = in.little_endian(4);
  const std::uint64_t flags = in.little_endian(4);
  const std::uint64_t number = in.little_endian(8);
  const std::uint64_t expected = XXH3_64bits(segment.begin(), in.offset());
  if (in.little_endian(8) != expected) throw FormatError("the header is damaged", 0);
  if (version > kVersion) {
    throw Unsupported(fmt::format("log version {} needs a newer Cairn", version), kMagic.size());
  }
  return {number, (flags & kContinues) != 0};
}

SegmentEnd read_records(std::string_view segment,
                        absl::FunctionRef<void(std::string_view, std::uint64_t)> visit) {
  SegmentEnd end{.whole_bytes = kSegmentHeaderBytes};
  while (const auto payload = sound_payload(segment, end.whole_bytes)) {
    end.sealed = payload->empty();
    if (!end.sealed) visit(*payload, end.whole_bytes);
    end.whole_bytes += sizeof(RecordHeader) + payload->size();
  }
  if (has_sound_record_after(segment, end.whole_bytes)) {
    throw FormatError("a record is damaged, and whole ones follow it", end.whole_bytes);
  }
  return end;
}

}  // namespace cairn::storage::log
