// The workload that the build profiles: what a cache mostly does, and a little of the rest, so that
// the compiler takes none of it for cold. Its argument is the folder of the example plugin.

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <filesystem>
#include <future>
#include <random>

#include <absl/cleanup/cleanup.h>
#include <fmt/core.h>

#include "protocol/reply.hpp"
#include "protocol/reply_reader.hpp"
#include "protocol/words.hpp"
#include "server/server.hpp"

namespace {

namespace protocol = cairn::protocol;
namespace server = cairn::server;

// In a line, {0} and {1} are random numbers, and {2} is a value.
struct Habit {
  int times;
  std::string_view lines;
};

constexpr Habit kHabits[] = {
    {30, "SET key:{0:08} {2}"},
    {40, "GET key:{0:08}"},
    {2, "SET session:{0} {2}{2}{1} EX 1000\nGET session:{1}"},
    {6, "SET timed:{0:06} {2} EX 1{1:04}\nEXPIRE timed:{1:06} 1{0:04}"},
    {2, "MGET key:{0:08} key:{1:08}\nDEL session:{0}"},
    {4, "INCRBY acct:{0:07} {1}00000"},
    {20, "TRANSFER acct:{0:07} acct:{1:07} 1"},
    {2, "TRANSFER acct:{0:07} acct:{1:07} 1000000000000000\nLPUSH key:{0:08} wrong"},
    {4, "HSET hash:{0} name {1:04} field {1}\nHGET hash:{1} field\nHSET hash:{1} name {0:04}"},
    {2, "HGETALL hash:{0}\nSADD tags:{0} t{1} tag\nSREM tags:{0} t{1}\nSISMEMBER tags:{1} tag"},
    {1, "HSETEX timed{0} EX 1000 FIELDS 2 a {1} b {1}\nHEXPIRE timed{1} 1000 FIELDS 1 b"},
    {1, "DBSIZE\nPUBLISH news {0}"},
    {2, "LPUSH list:{0} {1}\nLPOP list:{0}\nSADD set:{0} m{1}\nZADD board {0} m{1}"},
    {1, "XADD stream * field {0}\nZRANGE board 0 9"},
    {1, "WATCH key:{0:08}\nMULTI\nSET key:{0:08} {2}\nINCR acct:{1:07}\nEXEC"},
    {1, "TXN BEGIN\nGET key:{0:08}\nSET key:{1:08} {2}\nTXN COMMIT"},
    {2, "EVAL 'return redis.call(\"INCR\", KEYS[1])' 1 acct:{0:07}"},
};

class Trainer {
 public:
  explicit Trainer(const std::string& path) {
    sockaddr_un address{.sun_family = AF_UNIX};
    path.copy(address.sun_path, sizeof address.sun_path - 1);
    if (connect(socket_, reinterpret_cast<sockaddr*>(&address), sizeof address) != 0)
      throw std::runtime_error("cannot connect to " + path);
  }
  Trainer(const Trainer&) = delete;
  Trainer& operator=(const Trainer&) = delete;
  ~Trainer() { close(socket_); }

  void practise(int rounds) {
    constexpr int kKeys = 2000;
    constexpr int kPipeline = 16;
    const std::string value(32, 'v');
    for (int round = 0; round < rounds; ++round) {
      for (const auto& [times, lines] : kHabits) {
        std::string pipeline;
        for (int i = 1; i <= times * kPipeline; ++i) {
          pipeline += fmt::format(fmt::runtime(lines), random_() % kKeys, random_() % kKeys, value);
          pipeline += '\n';
          if (i % kPipeline == 0) exchange(std::exchange(pipeline, {}));
        }
      }
      practise_handles(kKeys);
    }
  }

  // Returns the replies.
  std::string exchange(std::string lines) const {
    lines += "PING\n";
    protocol::Reply requests;
    for (std::size_t at = 0, end = 0; at < lines.size(); at = end + 1) {
      end = lines.find('\n', at);
      if (const auto words = protocol::split_words(lines.substr(at, end - at)))
        requests.bulks(*words);
    }
    const std::string_view bytes = requests.buffer().view();
    send(socket_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    std::array<char, 4096> part{};
    std::string replies;
    while (!replies.ends_with("+PONG\r\n")) {
      const ssize_t size = recv(socket_, part.data(), part.size(), 0);
      if (size <= 0) throw std::runtime_error("the server has gone");
      replies.append(part.data(), size);
    }
    return replies;
  }

 private:
  void practise_handles(int keys) {
    constexpr int kHandles = 32;
    std::string lines;
    for (int i = 0; i < kHandles; ++i) lines += "TXN START\n";
    const std::string starts = exchange(std::exchange(lines, {}));
    for (protocol::ReplyReader reader(starts); !reader.done();) {
      const auto [type, number, handle] = reader.next();
      if (type != protocol::ReplyReader::Type::bulk) continue;
      lines += fmt::format(
          "TXN DO {0} 1 GET acct:{1:07}\nTXN DO {0} 2 INCR acct:{1:07}\n"
          "TXN DO {0} 3 SET key:{2:08} {0}\nTXN COMMIT {0} 3\n",
          handle, random_() % keys, random_() % keys);
    }
    exchange(lines);
  }

  int socket_ = socket(AF_UNIX, SOCK_STREAM, 0);
  std::mt19937 random_;
};

void train(const std::string& dir, const std::string& plugin_dir) {
  const std::string socket = dir + "/socket";
  server::Server server(server::resolved({.port = 0,
                                          .unixsocket = socket,
                                          .threads = 1,
                                          .dir = dir,
                                          .logfile = "log",
                                          .save = {},
                                          .plugin_dir = plugin_dir,
                                          .loadmodule = {{"examples.so"}}}));
  std::future<void> training;
  const auto practise = [&] {
    const absl::Cleanup stop = [&] { server.stop(); };
    Trainer trainer(socket);
    trainer.practise(100);
    trainer.exchange("CONFIG SET appendonly yes maxmemory 1gb maxmemory-policy allkeys-lru\n");
    trainer.practise(15);
  };
  server.run([&] { training = std::async(std::launch::async, practise); });
  training.get();
}

}  // namespace

int main(int argc, char** argv) try {
  std::string dir = std::filesystem::temp_directory_path() / "cairn-XXXXXX";
  if (argc != 2) throw std::runtime_error("give the folder of examples.so");
  if (mkdtemp(dir.data()) == nullptr) throw std::runtime_error("cannot make " + dir);
  train(dir, argv[1]);
  std::filesystem::remove_all(dir);
} catch (const std::exception& error) {
  std::fprintf(stderr, "cairn-training: %s\n", error.what());
  return 1;
}
