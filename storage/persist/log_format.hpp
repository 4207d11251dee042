#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include <absl/functional/function_ref.h>

// The bytes of one segment of the log, as docs/file-formats.md lays them out. Any thread may call
// these.
namespace cairn::storage::log {

inline constexpr std::uint32_t kVersion = 1;
inline constexpr std::size_t kSegmentHeaderBytes = 32;
inline constexpr std::size_t kRecordHeaderBytes = 16;

struct SegmentHeader {
  std::uint64_t number = 0;
  bool continues = false;  // from the segment before; if not, only its own base can precede it
};

std::string encode(SegmentHeader header);

// Records are framed as they are committed, and stamped with their checksums by the writer, which
// knows their offset. One without a payload seals its segment.
void frame(std::string& records, std::string_view payload);
void stamp(std::span<char> records, std::uint64_t offset);
void for_each_framed(std::string_view records, absl::FunctionRef<void(std::string_view)> visit);

// A segment's header is synced before it gets a record, so only a short file can have a torn one.
bool has_torn_header(std::string_view segment);
// Throws FormatError or Unsupported.
SegmentHeader read_header(std::string_view segment);

struct SegmentEnd {
  std::uint64_t whole_bytes = 0;  // what follows them is torn
  bool sealed = false;
};

// Visits each payload, with the offset of its record. Throws FormatError at a bad record that has a
// good one after it, since no crash leaves that.
SegmentEnd read_records(std::string_view segment,
                        absl::FunctionRef<void(std::string_view, std::uint64_t)> visit);

}  // namespace cairn::storage::log
