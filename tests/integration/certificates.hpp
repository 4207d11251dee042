#pragma once

#include <string>

#include "support/test.hpp"

namespace cairn::test {

// An authority, and certificates: `server` and `client` are signed by it, and `stranger` is not.
struct Certificates : TempDir {
  Certificates() {
    make("ca");
    make("stranger");
    for (const char* name : {"server", "client"})
      make(name, {"-CA", *this / "ca.crt", "-CAkey", *this / "ca.key"});
  }

  void make(const std::string& name, const Command& signer = {}) const {
    REQUIRE(run(command("openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj",
                        "/CN=" + name, "-keyout", *this / (name + ".key"), "-out",
                        *this / (name + ".crt"), signer))
                .exit_code == 0);
  }

  Command flags(int port) const {
    return command("--tls-port", port, "--tls-cert-file", *this / "server.crt", "--tls-key-file",
                   *this / "server.key", "--tls-ca-cert-file", *this / "ca.crt");
  }

  // With no name, it shows no certificate.
  Command cli(int port, const std::string& name) const {
    Command words = command("redis-cli", "-p", port, "--tls", "--cacert", *this / "ca.crt");
    if (!name.empty())
      append(words, command("--cert", *this / (name + ".crt"), "--key", *this / (name + ".key")));
    return words;
  }
};

}  // namespace cairn::test
