#include "plugins/host/shared_library.hpp"

#include <dlfcn.h>
#include <elf.h>
#include <link.h>

#include <cstring>
#include <stdexcept>
#include <string>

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
std::string_view complete(std::string_view image) {
  if (!image.starts_with(ELFMAG)) throw std::runtime_error("it is not a shared library");
  const auto header = read_at<ElfW(Ehdr)>(image, 0);
  if (header.e_phentsize != sizeof(ElfW(Phdr))) {
    throw std::runtime_error("it is not a shared library for this machine");
  }
  for (std::size_t i = 0; i < header.e_phnum; ++i) {
    const auto segment = read_at<ElfW(Phdr)>(image, header.e_phoff + i * header.e_phentsize);
    check_within(image, segment.p_offset, segment.p_filesz);
  }
  return image;
}

}  // namespace

SharedLibrary::SharedLibrary(std::string_view file_name, std::string_view image)
    : copy_(file_name, complete(image)) {
  const std::string& path = copy_.path();
  handle_ = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
  if (handle_ != nullptr) return;

  std::string cause = dlerror();  // NOLINT(concurrency-mt-unsafe): glibc keeps it per thread
  if (cause.starts_with(path + ": ")) cause.erase(0, path.size() + 2);
  throw std::runtime_error(cause);
}

SharedLibrary::~SharedLibrary() {
  dlclose(handle_);
  // The loader knows a library by its path. If this one cannot be unloaded, the next plugin to get
  // that path would be mistaken for it.
  if (void* stuck = dlopen(copy_.path().c_str(), RTLD_NOW | RTLD_NOLOAD)) {
    dlclose(stuck);
    copy_.reserve_path();
  }
}

const void* SharedLibrary::find(const char* symbol) const {
  return dlsym(handle_, symbol);
}

}  // namespace cairn::plugins
