#pragma once

#include <string_view>

#include "plugins/host/private_copy.hpp"

namespace cairn::plugins {

// A shared library, loaded from a private copy of its bytes. Its file may then be overwritten in
// place, which would crash code mapped from it, and two versions can be loaded side by side.
//
//   const SharedLibrary library("shop.so", bytes);
//   const void* entry = library.find("cairn_plugin_entry");
//
// Any thread may use it.
class SharedLibrary {
 public:
  // Throws std::runtime_error with the cause.
  SharedLibrary(std::string_view file_name, std::string_view image);
  SharedLibrary(const SharedLibrary&) = delete;
  SharedLibrary& operator=(const SharedLibrary&) = delete;
  ~SharedLibrary();

  // Null if there is no such symbol.
  const void* find(const char* symbol) const;
  const PrivateCopy& copy() const { return copy_; }

 private:
  PrivateCopy copy_;
  void* handle_ = nullptr;
};

}  // namespace cairn::plugins
