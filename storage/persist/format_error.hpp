#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>

namespace cairn::storage {

// Bytes that do not follow their format.
class FormatError : public std::runtime_error {
 public:
  FormatError(const std::string& cause, std::uint64_t at) : std::runtime_error(cause), offset(at) {}

  std::uint64_t offset;
};

// Sound bytes that hold what Cairn cannot represent. There is nothing to repair.
class Unsupported : public FormatError {
 public:
  using FormatError::FormatError;
};

inline std::string describe(const std::string& path, const FormatError& error) {
  return path + ", at offset " + std::to_string(error.offset) + ": " + error.what();
}

// Runs `step`, and turns its FormatError into a std::runtime_error that names file and offset.
template <class Step>
auto in_file(const std::string& path, const Step& step) {
  try {
    return step();
  } catch (const FormatError& error) {
    throw std::runtime_error(describe(path, error));
  }
}

}  // namespace cairn::storage
