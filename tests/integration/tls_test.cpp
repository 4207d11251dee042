#include <string>

#include "certificates.hpp"
#include "data_dir.hpp"

namespace cairn::test {
namespace {

struct Secured {
  std::string ping_as(const std::string& name) const {
    return run(command(files.cli(port.number(), name), "PING")).output;
  }

  Certificates files;
  ReservedPort port;
  ServerProcess server{ServerOptions{.flags = files.flags(port.number())}};
  Client client = server.client();
};

}  // namespace

TEST_CASE_METHOD(Secured, "redis-cli works over TLS, with values and pipelines of any size") {
  const Command cli = files.cli(port.number(), "client");
  const std::string large(5'000'000, 'x');
  CHECK(run(command(cli, "-x", "SET", "large"), {.input = large}).output == "OK\n");
  CHECK((run(command(cli, "GET", "large")).output == large + '\n'));
  std::string increments;
  for (int i = 0; i < 2000; ++i) increments += "INCR n\n";
  run(cli, {.input = increments});
  CHECK(client("GET", "n") == "2000");
  run(command("redis-benchmark", Command(cli.begin() + 1, cli.end()), "-t", "incr", "-n", 20'000,
              "-P", 500, "-c", 4));
  CHECK(client("GET", "counter:__rand_int__").integer() >= 20'000);

  Client plain({.port = port.number()});
  plain.send("PING");
  CHECK_THROWS(plain.read());
}

TEST_CASE_METHOD(Secured, "tls-auth-clients decides who needs a certificate") {
  const auto who_gets_in = [&](const char* mode) {
    REQUIRE(client("CONFIG", "SET", "tls-auth-clients", mode) == "OK");
    std::string names;
    for (const char* name : {"client", "", "stranger"})
      names += ping_as(name) == "PONG\n" ? 'y' : 'n';
    return names;
  };
  CHECK(who_gets_in("yes") == "ynn");
  CHECK(who_gets_in("optional") == "yyn");
  CHECK(who_gets_in("no") == "yyy");
}

TEST_CASE_METHOD(Secured, "certificates are replaced while the server runs, all or none") {
  CHECK_THAT(client("CONFIG", "SET", "tls-cert-file", files / "stranger.crt"),
             IsError("ERR CONFIG SET failed", "tls-key-file"));
  CHECK(ping_as("client") == "PONG\n");
  files.make("server");
  CHECK(client("CONFIG", "SET", "tls-cert-file", files / "server.crt") == "OK");
  CHECK_THAT(ping_as("client"), Contains("verify failed"));
  CHECK_THAT(
      DataDir().refusal("--tls-port", 1, "--tls-cert-file", "absent", "--tls-key-file", "absent"),
      Contains("tls-cert-file") && Contains("No such file"));
}

TEST_CASE_METHOD(Secured, "tls-auto-reload-interval picks up new certificates, but no broken one") {
  write_file(files / "server.crt", "half written");
  REQUIRE(client("CONFIG", "GET", "tls-auto-reload-interval")[1] == "0");
  CHECK_THAT(client("CONFIG", "SET", "tls-auto-reload-interval", 1),
             IsError("ERR", "tls-cert-file"));
  files.make("server", {"-CA", files / "ca.crt", "-CAkey", files / "ca.key"});
  REQUIRE(client("CONFIG", "SET", "tls-auto-reload-interval", 1) == "OK");

  write_file(files / "server.crt", "half written");
  REQUIRE(eventually([&] { return server.log().find("old certificates") != std::string::npos; }));
  CHECK(ping_as("client") == "PONG\n");
  files.make("server");
  CHECK(eventually([&] { return ping_as("client").find("verify failed") != std::string::npos; }));
}

TEST_CASE("with plugin-public-key, only signed plugins load") {
  DataDir data;
  const auto openssl = [](const auto&... words) {
    REQUIRE(run(command("openssl", words...)).exit_code == 0);
  };
  openssl("genpkey", "-algorithm", "ed25519", "-out", data / "plugins.key");
  openssl("pkey", "-in", data / "plugins.key", "-pubout", "-out", data / "plugins.pub");
  const std::string image = read_file(examples_plugin());
  write_file(data / "a.so", image);
  Client client = data.start("--plugin-dir", data.path(), "--plugin-public-key", "plugins.pub");
  CHECK_THAT(client("MODULE", "LOAD", "a.so"), IsError("ERR", "no signature"));

  openssl("pkeyutl", "-sign", "-rawin", "-inkey", data / "plugins.key", "-in", data / "a.so",
          "-out", data / "a.so.sig");
  write_file(data / "a.so", image + '\0');
  CHECK_THAT(client("REGISTERCS", "TXN", "PAY", 3, "Transfer", "SRC", "."),
             IsError("ERR", "does not match"));
  write_file(data / "a.so", image);
  CHECK(client("MODULE", "LOAD", "a.so") == "OK");
  data.stop();
  CHECK_THAT(data.refusal("--plugin-public-key", "plugins.key"),
             Contains("not a public Ed25519 key"));
}

}  // namespace cairn::test
