#include "plugins/host/shared_library.hpp"

#include <dlfcn.h>
#include <elf.h>
#include <link.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <stdexcept>
#include <string>
#include <system_error>

namespace cairn::plugins {
namespace {

void check_within(std::string_view image, std::size_t offset, std::size_t size) {
  if (offset > image.size() || size > image.size() - offset) {
    throw std::runtime_error("the file is cut short");
  }
}

template <class T>
T read_at(std::string_view image, std::size_t offset) {
  check_within(image, offset, sizeof(T));
  T value;
  std::memcpy(&value, image.data() + offset, sizeof value);
  return value;
}

// The dynamic loader maps what the headers promise, and dies of SIGBUS if a copy was left half
// done.
void check_complete(std::string_view image) {
  if (!image.starts_with(ELFMAG)) throw std::runtime_error("it is not a shared library");
  const auto header = read_at<ElfW(Ehdr)>(image, 0);
  if (header.e_phentsize != sizeof(ElfW(Phdr))) {
    throw std::runtime_error("it is not a shared library for this machine");
  }
  for (std::size_t i = 0; i < header.e_phnum; ++i) {
    const auto segment = read_at<ElfW(Phdr)>(image, header.e_phoff + i * header.e_phentsize);
    check_within(image, segment.p_offset, segment.p_filesz);
  }
}

int copy_to_memory(std::string_view image) {
  const int fd = memfd_create("cairn-plugin", MFD_CLOEXEC);
  if (fd < 0) throw std::system_error(errno, std::generic_category());
  while (!image.empty()) {
    const ssize_t written = write(fd, image.data(), image.size());
    if (written < 0) {
      const int error = errno;
      close(fd);
      throw std::system_error(error, std::generic_category());
    }
    image.remove_prefix(written);
  }
  return fd;
}

std::string path_of(int fd) {
  return "/proc/self/fd/" + std::to_string(fd);
}

}  // namespace

SharedLibrary::SharedLibrary(std::string_view image) {
  check_complete(image);
  fd_ = copy_to_memory(image);
  const std::string path = path_of(fd_);
  handle_ = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
  if (handle_ != nullptr) return;

  std::string cause = dlerror();  // NOLINT(concurrency-mt-unsafe): glibc keeps it per thread
  if (cause.starts_with(path + ": ")) cause.erase(0, path.size() + 2);
  close(fd_);
  throw std::runtime_error(cause);
}

SharedLibrary::~SharedLibrary() {
  dlclose(handle_);
  // The loader knows a library by its path. If this one cannot be unloaded, the descriptor has to
  // stay taken, or the next plugin to get its number would be mistaken for it.
  if (void* stuck = dlopen(path_of(fd_).c_str(), RTLD_NOW | RTLD_NOLOAD)) {
    dlclose(stuck);
  } else {
    close(fd_);
  }
}

const void* SharedLibrary::find(const char* symbol) const {
  return dlsym(handle_, symbol);
}

}  // namespace cairn::plugins
