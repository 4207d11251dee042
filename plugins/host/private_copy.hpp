#pragma once

#include <string>
#include <string_view>

namespace cairn::plugins {

// A copy of a library's bytes that no other user can change, for the dynamic loader to open. What
// runs is then what was checked, however the original is replaced.
//
// It is a real file, in a folder of its own under TMPDIR, since gdb and perf read symbols through
// its path. Where that is not safe or not possible, it is a file in memory, which only gdb can
// read.
class PrivateCopy {
 public:
  // Throws std::system_error.
  PrivateCopy(std::string_view file_name, std::string_view bytes);
  PrivateCopy(const PrivateCopy&) = delete;
  PrivateCopy& operator=(const PrivateCopy&) = delete;
  ~PrivateCopy();

  const std::string& path() const { return path_; }
  // What is mapped from the file stays usable.
  void remove_from_disk() const noexcept;
  // Keeps the path from ever being given to another copy.
  void reserve_path() { is_reserved_ = true; }

 private:
  bool copy_to_folder(std::string_view file_name, std::string_view bytes);
  void copy_to_memory(std::string_view bytes);
  void remove() noexcept;

  int fd_ = -1;         // of the file in memory, or of the folder, which it keeps locked
  std::string folder_;  // empty for a file in memory
  std::string path_;
  bool is_reserved_ = false;
};

}  // namespace cairn::plugins
