#pragma once

#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include <absl/functional/function_ref.h>

#include "storage/persist/directory.hpp"

namespace cairn::storage::log {

// The files of the log: a base, which is a snapshot, and the segments from its number on.
//
//   cairn-000007.rdb   cairn-000007.log   cairn-000008.log
//
// A compaction starts the next segment, writes the base of that number, and then removes all that
// is older. The names alone say what is valid, so there is no manifest to keep in step.
//
// It lists the directory when it is made. Not thread-safe.
class Files {
 public:
  using Visit = absl::FunctionRef<void(std::string_view payload, std::uint64_t offset)>;

  // Where the records end.
  struct End {
    std::uint64_t segment = 0;
    std::uint64_t offset = 0;
    std::uint64_t torn_bytes = 0;
    std::uint64_t total_bytes = 0;  // of all the segments that were read
    bool sealed = false;
    std::optional<std::string> damage;  // what is wrong there, if more than a crash explains
  };

  explicit Files(Directory& directory);

  static std::string base_name(std::uint64_t number);
  static std::string segment_name(std::uint64_t number);

  // The newest, if there is a log at all.
  std::optional<std::uint64_t> base() const;
  std::uint64_t unused_number() const;
  std::vector<std::string> segment_names() const;

  // Visits the records from the base on. A FormatError from `visit` becomes a std::runtime_error.
  End read(Visit visit) const;
  // Makes `end` the end. What is cut off is kept, in files whose names it returns.
  std::vector<std::string> cut_at(const End& end);
  void remove_before(std::uint64_t number);

 private:
  bool starts_afresh(std::uint64_t segment) const;
  std::string unused_name(const std::string& stem) const;

  Directory& directory_;
  std::set<std::uint64_t> bases_;
  std::set<std::uint64_t> segments_;
};

}  // namespace cairn::storage::log
