#pragma once

#include <memory>
#include <string>
#include <string_view>

struct evp_pkey_st;  // NOLINT(readability-identifier-naming)

namespace cairn::plugins {

// The Ed25519 key that plugins must be signed with. Any thread may use it.
class PublicKey {
 public:
  // Reads a PEM file, or throws std::runtime_error.
  explicit PublicKey(const std::string& path);

  bool verifies(std::string_view signature, std::string_view bytes) const;

 private:
  std::shared_ptr<evp_pkey_st> key_;
};

// As sha256sum prints it.
std::string sha256_hex(std::string_view bytes);

}  // namespace cairn::plugins
