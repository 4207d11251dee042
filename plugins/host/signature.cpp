#include "plugins/host/signature.hpp"

#include <openssl/evp.h>
#include <openssl/pem.h>
#include <openssl/sha.h>

#include <array>
#include <stdexcept>

#include <fmt/core.h>

namespace cairn::plugins {

PublicKey::PublicKey(const std::string& path) {
  const std::unique_ptr<BIO, decltype(&BIO_free)> file(BIO_new_file(path.c_str(), "r"), BIO_free);
  if (!file) throw std::runtime_error("plugin-public-key: cannot read '" + path + "'");
  key_.reset(PEM_read_bio_PUBKEY(file.get(), nullptr, nullptr, const_cast<char*>("")),
             EVP_PKEY_free);
  if (key_ && EVP_PKEY_id(key_.get()) == EVP_PKEY_ED25519) return;
  throw std::runtime_error("plugin-public-key: '" + path +
                           "' is not a public Ed25519 key in PEM form");
}

bool PublicKey::verifies(std::string_view signature, std::string_view bytes) const {
  const auto data = [](std::string_view text) {
    return reinterpret_cast<const unsigned char*>(text.begin());
  };
  const std::unique_ptr<EVP_MD_CTX, decltype(&EVP_MD_CTX_free)> context(EVP_MD_CTX_new(),
                                                                        EVP_MD_CTX_free);
  return EVP_DigestVerifyInit(context.get(), nullptr, nullptr, nullptr, key_.get()) == 1 &&
         EVP_DigestVerify(context.get(), data(signature), signature.size(), data(bytes),
                          bytes.size()) == 1;
}

std::string sha256_hex(std::string_view bytes) {
  std::array<unsigned char, SHA256_DIGEST_LENGTH> digest{};
  SHA256(reinterpret_cast<const unsigned char*>(bytes.data()), bytes.size(), digest.data());
  std::string text;
  for (const unsigned char byte : digest) text += fmt::format("{:02x}", byte);
  return text;
}

}  // namespace cairn::plugins
