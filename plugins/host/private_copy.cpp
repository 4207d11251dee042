#include "plugins/host/private_copy.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <ctime>
#include <filesystem>
#include <system_error>
#include <utility>

#include <fmt/core.h>

namespace cairn::plugins {
namespace {

constexpr std::string_view kFolderPrefix = "cairn-plugin-";

bool write_all(int fd, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = TEMP_FAILURE_RETRY(write(fd, bytes.data(), bytes.size()));
    if (written < 0) return false;
    bytes.remove_prefix(written);
  }
  return true;
}

// Whether code can run from there, and no other user could swap what is put there for their own.
bool is_fit_for_code(const std::filesystem::path& place) {
  struct statvfs system{};
  if (statvfs(place.c_str(), &system) != 0 || (system.f_flag & ST_NOEXEC) != 0) return false;
  for (std::filesystem::path folder = place;; folder = folder.parent_path()) {
    struct stat status{};
    if (stat(folder.c_str(), &status) != 0) return false;
    const bool is_shared = (status.st_mode & (S_IWGRP | S_IWOTH)) != 0;
    if (status.st_uid != 0 && status.st_uid != geteuid()) return false;
    if (is_shared && (status.st_mode & S_ISVTX) == 0) return false;
    if (folder == folder.parent_path()) return true;
  }
}

// A server that was killed leaves its copies behind, with nobody holding their locks.
void remove_abandoned(const std::filesystem::path& place) {
  constexpr std::time_t kSecondsToTakeLock = 60;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(place, error), end; !error && entry != end;
       entry.increment(error)) {
    if (!entry->path().filename().string().starts_with(kFolderPrefix)) continue;
    const int fd = open(entry->path().c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0) continue;
    struct stat status{};
    const bool may_go = fstat(fd, &status) == 0 && status.st_uid == geteuid() &&
                        (status.st_mode & S_ISVTX) != 0 &&
                        std::time(nullptr) - status.st_mtime > kSecondsToTakeLock;
    std::error_code ignored;
    if (may_go && flock(fd, LOCK_EX | LOCK_NB) == 0)
      std::filesystem::remove_all(entry->path(), ignored);
    close(fd);
  }
}

}  // namespace

PrivateCopy::PrivateCopy(std::string_view file_name, std::string_view bytes) {
  if (copy_to_folder(file_name, bytes)) return;
  remove();
  copy_to_memory(bytes);
}

PrivateCopy::~PrivateCopy() {
  // The number of the descriptor is in the path of a file in memory.
  if (!is_reserved_ || !folder_.empty()) remove();
}

bool PrivateCopy::copy_to_folder(std::string_view file_name, std::string_view bytes) {
  std::error_code error;
  const auto place = std::filesystem::canonical(std::filesystem::temp_directory_path(error), error);
  if (error || !is_fit_for_code(place)) return false;
  remove_abandoned(place);

  std::string folder = place / fmt::format("{}XXXXXX", kFolderPrefix);
  if (mkdtemp(folder.data()) == nullptr) return false;
  folder_ = folder;
  fd_ = open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  // The sticky bit tells our folders from any that a user has given such a name.
  if (fd_ < 0 || flock(fd_, LOCK_EX) != 0 || fchmod(fd_, S_IRWXU | S_ISVTX) != 0) return false;
  path_ = fmt::format("{}/{}", folder, file_name);
  const int file = open(path_.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IXUSR);
  if (file < 0) return false;
  const bool is_written = write_all(file, bytes);
  return close(file) == 0 && is_written;
}

void PrivateCopy::copy_to_memory(std::string_view bytes) {
  fd_ = memfd_create("cairn-plugin", MFD_CLOEXEC);
  if (fd_ < 0 || !write_all(fd_, bytes)) {
    const int cause = errno;
    remove();
    throw std::system_error(cause, std::generic_category());
  }
  // Not /proc/self, which to a debugger is the debugger.
  std::error_code error;
  const std::string process = std::filesystem::read_symlink("/proc/self", error);
  path_ = fmt::format("/proc/{}/fd/{}", error ? "self" : process, fd_);
}

void PrivateCopy::remove_from_disk() const noexcept {
  if (folder_.empty()) return;
  unlink(path_.c_str());
  rmdir(folder_.c_str());
}

void PrivateCopy::remove() noexcept {
  remove_from_disk();
  folder_.clear();
  if (fd_ >= 0) close(std::exchange(fd_, -1));
}

}  // namespace cairn::plugins
