// A program with a server inside it, and a procedure that is part of the program. It takes
// cairn-server's flags, and runs until SHUTDOWN.

#include <atomic>
#include <cstdint>
#include <cstdio>
#include <exception>
#include <memory>

#include "server/config/command_line.hpp"
#include "server/server.hpp"

namespace {

// TICKET key: stores the program's next number in the key, which must be absent.
class Ticket : public cairn::TransactionProcedure {
 public:
  explicit Ticket(std::atomic<std::int64_t>& last) : last_(last) {}

  bool prepare(cairn::ReadApi& db, cairn::Args args) override {
    add_key(args[0], cairn::Lock::exclusive);
    return !db.exists(args[0]);
  }

  void main(cairn::Api& db, cairn::Args args, cairn::Reply& reply) override {
    const std::int64_t number = ++last_;
    db.set(args[0], number);
    reply.integer(number);
  }

 private:
  std::atomic<std::int64_t>& last_;
};

}  // namespace

int main(int argc, char** argv, char** environment) {
  std::atomic<std::int64_t> last = 0;
  try {
    const auto launch = cairn::server::read_command_line(argc, argv, environment);
    if (!launch.settings) return launch.exit_code;
    cairn::server::Server server(*launch.settings);
    server.add("TICKET", 1, [&last] { return std::make_unique<Ticket>(last); });
    server.run();
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
  }
  std::printf("tickets issued: %ld\n", last.load());
}
