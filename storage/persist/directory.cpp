#include "storage/persist/directory.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <system_error>

#include <absl/cleanup/cleanup.h>

namespace cairn::storage {
namespace {

constexpr std::string_view kUnfinished = ".cairn-tmp";

[[noreturn]] void fail(std::string_view verb, const std::string& path, int error = errno) {
  throw std::system_error(error, std::generic_category(),
                          std::string("cannot ").append(verb).append(" ").append(path));
}

int open_or_fail(const std::string& path, int flags) {
  constexpr mode_t kBeforeUmask = 0666;
  const int fd = open(path.c_str(), flags | O_CLOEXEC, kBeforeUmask);
  if (fd < 0) fail("open", path);
  return fd;
}

class PosixFile final : public File {
 public:
  PosixFile(std::string path, int flags)
      : path_(std::move(path)), fd_(open_or_fail(path_, flags)) {}
  PosixFile(const PosixFile&) = delete;
  PosixFile& operator=(const PosixFile&) = delete;
  ~PosixFile() override { close(fd_); }

  void append(std::string_view bytes) override {
    while (!bytes.empty()) {
      const ssize_t written = TEMP_FAILURE_RETRY(write(fd_, bytes.data(), bytes.size()));
      if (written < 0) fail("write", path_);
      bytes.remove_prefix(written);
    }
  }
  void truncate(std::uint64_t size) override {
    if (ftruncate(fd_, static_cast<off_t>(size)) != 0) fail("truncate", path_);
  }
  void sync() override {
    if (fdatasync(fd_) != 0) fail("sync", path_);
  }

 private:
  std::string path_;
  int fd_;
};

class PosixDirectory final : public Directory {
 public:
  explicit PosixDirectory(std::string path)
      : root_(std::move(path)), fd_(open_or_fail(root_, O_RDONLY | O_DIRECTORY)) {}
  PosixDirectory(const PosixDirectory&) = delete;
  PosixDirectory& operator=(const PosixDirectory&) = delete;
  ~PosixDirectory() override { close(fd_); }

  std::string path(std::string_view name) const override { return root_ / name; }

  // A file system without locks is no reason to refuse.
  void lock() override {
    if (flock(fd_, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK) return;
    throw std::runtime_error("dir: '" + root_.string() + "' is locked: in use by another server");
  }

  std::vector<std::string> list(const std::string& folder) override {
    std::vector<std::string> names;
    if (!has(folder)) return names;
    for (const auto& entry : std::filesystem::directory_iterator(path(folder))) {
      names.push_back(entry.path().filename());
    }
    std::ranges::sort(names);
    return names;
  }

  std::optional<Time> modified(const std::string& name) override {
    struct stat status{};
    if (stat(path(name).c_str(), &status) == 0) {
      return Time(std::chrono::seconds(status.st_mtim.tv_sec) +
                  std::chrono::nanoseconds(status.st_mtim.tv_nsec));
    }
    // A link to a volume that is not mounted must not pass for the absence of data.
    const int error = errno;
    if (error != ENOENT || lstat(path(name).c_str(), &status) == 0) fail("read", path(name), error);
    return std::nullopt;
  }

  Contents read(const std::string& name) override {
    const int fd = open_or_fail(path(name), O_RDONLY | O_NONBLOCK);
    const absl::Cleanup closer = [fd] { close(fd); };
    struct stat status{};
    if (fstat(fd, &status) != 0) fail("read", path(name));
    if (!S_ISREG(status.st_mode))
      fail("read", path(name), S_ISDIR(status.st_mode) ? EISDIR : EINVAL);
    if (status.st_size == 0) return std::make_shared<std::string_view>();
    const auto size = static_cast<std::size_t>(status.st_size);
    void* memory = mmap(nullptr, size, PROT_READ, MAP_PRIVATE, fd, 0);
    if (memory == MAP_FAILED) fail("read", path(name));
    madvise(memory, size, MADV_SEQUENTIAL);
    return {new std::string_view(static_cast<char*>(memory), size), [=](std::string_view* view) {
              munmap(memory, size);
              delete view;
            }};
  }

  std::unique_ptr<File> open(const std::string& name, Opening opening) override {
    const int flags = O_WRONLY | O_APPEND | (opening == Opening::afresh ? O_CREAT | O_TRUNC : 0);
    return std::make_unique<PosixFile>(path(name), flags);
  }

  void rename(const std::string& from, const std::string& to) override {
    if (::rename(path(from).c_str(), path(to).c_str()) != 0) fail("replace", path(to));
  }

  void remove(const std::string& name) override {
    if (unlink(path(name).c_str()) != 0 && errno != ENOENT) fail("remove", path(name));
  }

  void sync() override {
    if (fsync(fd_) != 0 && errno != EINVAL) fail("sync", root_);
  }

 private:
  std::filesystem::path root_;
  int fd_;
};

}  // namespace

std::unique_ptr<Directory> open_directory(std::string path) {
  return std::make_unique<PosixDirectory>(std::move(path));
}

NewFile::NewFile(Directory& directory, std::string name)
    : directory_(directory),
      name_(std::move(name)),
      temporary_name_(name_ + std::string(kUnfinished)),
      file_(directory.open(temporary_name_, Directory::Opening::afresh)) {}

NewFile::~NewFile() {
  try {
    if (file_) directory_.remove(temporary_name_);
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): the next start removes it
  }
}

void NewFile::append(std::string_view bytes) {
  // One sync of gigabytes at the end would hold up the log's for seconds.
  constexpr std::uint64_t kBytesBetweenSyncs = 32 << 20;
  file_->append(bytes);
  size_ += bytes.size();
  if (size_ - synced_ < kBytesBetweenSyncs) return;
  file_->sync();
  synced_ = size_;
}

void NewFile::commit() {
  file_->sync();
  directory_.rename(temporary_name_, name_);
  file_.reset();
  directory_.sync();
}

bool NewFile::is_unfinished(Directory& directory, const std::string& name) {
  return directory.has(name + std::string(kUnfinished));
}

void NewFile::remove_unfinished(Directory& directory) {
  for (const std::string& name : directory.list(".")) {
    if (name.ends_with(kUnfinished)) directory.remove(name);
  }
}

}  // namespace cairn::storage
