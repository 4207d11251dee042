// Whole servers, on a disk that loses power, fails or stalls at every step.

#include <atomic>
#include <future>
#include <set>

#include "server/server.hpp"
#include "support/test.hpp"
#include "unit/simulated_disk.hpp"

namespace cairn::test {
namespace {

using namespace std::chrono_literals;
using Image = SimulatedDisk::Image;
using storage::log::SyncPolicy;

class LocalServer {
 public:
  explicit LocalServer(SimulatedDisk& disk, SyncPolicy policy = SyncPolicy::always)
      : server_(server::resolved({.bind = {"127.0.0.1"},
                                  .port = port_.number(),
                                  .threads = 1,
                                  .databases = 1,
                                  .logfile = logs_ / "log",
                                  .save = {},
                                  .appendonly = true,
                                  .appendfsync = policy}),
                &disk),
        running_(std::async(std::launch::async, [this] { server_.run(); })) {}
  LocalServer(const LocalServer&) = delete;
  LocalServer& operator=(const LocalServer&) = delete;

  ~LocalServer() {
    do {
      server_.stop();
    } while (running_.wait_for(100ms) != std::future_status::ready);
  }

  Client connect() const { return Client({.port = port_.number()}); }

  // Once the data is loaded. Throws what kept it from that.
  Client client() const {
    Client client = connect();
    do {
      client.send("DBSIZE");
      while (!client.has_reply(10ms)) {
        if (running_.wait_for(0s) == std::future_status::ready) running_.get();
      }
    } while (client.read().text.starts_with("LOADING"));
    return client;
  }

  std::string log() const { return read_file(logs_ / "log"); }

 private:
  TempDir logs_;
  ReservedPort port_;
  server::Server server_;
  std::shared_future<void> running_;
};

// Returns how many have been made, or 0 if this one was refused.
std::int64_t transact(Client& client) {
  const Value reply =
      client.pipeline({{"MULTI"}, {"INCR", "n"}, {"RPUSH", "list", "x"}, {"EXEC"}}).back();
  return reply.is_error() ? 0 : reply[0].integer();
}

// Commits before, during and after a snapshot and two compactions.
void work(Client& client, std::atomic<std::int64_t>& acknowledged) {
  const auto commit = [&] {
    std::int64_t count = 0;
    if (!eventually([&] { return (count = transact(client)) > 0; })) {
      throw std::runtime_error("writes stay refused");
    }
    acknowledged = count;
  };
  for (const char* chore : {"BGREWRITEAOF", "SAVE", "BGREWRITEAOF"}) {
    commit();
    client(chore);
    commit();
    while (info_field(client, "aof_rewrite_in_progress") != "0") sleep_for(1ms);
  }
  commit();
}

std::int64_t recovered_count(const Image& image) {
  SimulatedDisk disk(image);
  const LocalServer server(disk);
  Client client = server.client();
  const std::int64_t count = transact(client);
  if (client("LLEN", "list") != count) throw std::runtime_error("half a transaction is there");
  return count - 1;
}

// Fails the step with this number, and cuts the power at the end. Returns the step, if it came.
std::string survive_failure(int failing) {
  SimulatedDisk disk;
  std::atomic<int> steps = -1'000'000;
  std::string failed;
  disk.allow = [&](const std::string& step) {
    if (steps++ != failing) return true;
    failed = step;
    return false;
  };
  std::atomic<std::int64_t> acknowledged = 0;
  Image image;
  {
    const LocalServer server(disk);
    Client client = server.client();
    steps = 0;
    work(client, acknowledged);
    steps = -1'000'000;
    image = disk.after_power_loss(0);
  }
  if (recovered_count(image) < acknowledged) throw std::runtime_error("lost after " + failed);
  return failed;
}

// Holds up the steps that start with a prefix, while it is closed.
struct Stall {
  Stall(SimulatedDisk& disk, const std::string& prefix) {
    disk.allow = [this, prefix](const std::string& step) {
      if (!closed || !step.starts_with(prefix)) return true;
      reached = true;
      return eventually([&] { return !closed; });
    };
  }

  std::atomic<bool> closed = false;
  std::atomic<bool> reached = false;
};

}  // namespace

TEST_CASE("a power loss at any step loses no acknowledged transaction") {
  SimulatedDisk disk;
  std::atomic<std::int64_t> acknowledged = 0;
  std::mutex mutex;
  std::map<Image, std::pair<std::int64_t, std::string>> losses;
  std::uint64_t seed = 0;
  disk.allow = [&](const std::string& step) {
    const std::lock_guard lock(mutex);
    const std::int64_t owed = acknowledged;
    for (const Image& image : {disk.contents(), disk.after_power_loss(0),
                               disk.after_power_loss(++seed), disk.after_power_loss(++seed)}) {
      losses[image] = {owed, step};
    }
    return true;
  };
  {
    const LocalServer server(disk);
    Client client = server.client();
    work(client, acknowledged);
  }
  disk.allow("the end");
  CHECK(losses.size() > 50);
  for (const auto& [image, loss] : losses) {
    INFO("before " << loss.second);
    REQUIRE(recovered_count(image) >= loss.first);
  }
}

TEST_CASE("an I/O error at any step loses no acknowledged transaction, and passes") {
  constexpr int kAtOnce = 16;  // they mostly wait to retry
  std::set<std::string> kinds;
  for (int first = 0; !kinds.contains(""); first += kAtOnce) {
    std::future<std::string> trials[kAtOnce];
    for (int i = 0; i < kAtOnce; ++i) {
      trials[i] = std::async(std::launch::async, survive_failure, first + i);
    }
    for (auto& trial : trials) {
      const std::string step = trial.get();
      kinds.insert(step.substr(0, step.find(' ')));
    }
  }
  CHECK(kinds == std::set<std::string>{"", "append", "open", "remove", "rename", "sync"});
}

TEST_CASE("a log that is cut at any byte recovers a prefix of whole transactions") {
  const std::string name = "cairn-000001.log";
  SimulatedDisk disk;
  std::vector<std::size_t> ends;
  {
    const LocalServer server(disk);
    Client client = server.client();
    while (transact(client) <= 3) ends.push_back(disk.contents()[name].size());
  }
  for (std::size_t size = 0; size <= ends.back(); ++size) {
    Image image = disk.contents();
    image[name].resize(size);
    INFO(size << " bytes");
    REQUIRE(recovered_count(image) == std::ranges::upper_bound(ends, size) - ends.begin());
  }
}

TEST_CASE("under always, no reply or message reveals a write before it is on disk") {
  SimulatedDisk disk;
  Stall stall(disk, "sync");
  const LocalServer server(disk);
  Client writer = server.client();
  Client reader = server.client();
  Client popper = server.client();
  Client listener = server.client();
  listener("SUBSCRIBE", "news");
  popper.send("BLPOP", "queue", 0);
  REQUIRE(eventually([&] { return info_field(reader, "blocked_clients") == "1"; }));

  stall.closed = true;
  writer.send_raw("MULTI\r\nSET k 1\r\nRPUSH queue x\r\nPUBLISH news hi\r\nEXEC\r\n");
  REQUIRE(eventually([&] { return stall.reached.load(); }));
  reader.send("GET", "k");
  CHECK(server.connect()("PING") == "PONG");
  for (Client* client : {&writer, &reader, &popper, &listener})
    CHECK_FALSE(client->has_reply(20ms));

  stall.closed = false;
  CHECK(reader.read() == "1");
  CHECK(popper.read() == list("queue", "x"));
  CHECK(listener.read() == list("message", "news", "hi"));
}

TEST_CASE("under always, whatever tells of a handle's commit waits for the disk") {
  SimulatedDisk disk;
  Stall stall(disk, "sync");
  const LocalServer server(disk);
  Client first = server.client();
  Client repeater = server.client();
  Client doubter = server.client();
  const std::string handle = first("TXN", "START").string();
  first("TXN", "DEFER", handle, 1, "INCR", "n");

  stall.closed = true;
  first.send("TXN", "COMMIT", handle, 1);
  REQUIRE(eventually([&] { return stall.reached.load(); }));
  repeater.send("TXN", "COMMIT", handle, 1);
  doubter.send("TXN", "ROLLBACK", handle);
  for (Client* client : {&first, &repeater, &doubter}) CHECK_FALSE(client->has_reply(20ms));

  stall.closed = false;
  CHECK(first.read() == list(1));
  CHECK(repeater.read() == list(1));
  CHECK_THAT(doubter.read(), IsError("TXNCOMMITTED"));
}

TEST_CASE("while the disk fails, a handle's commit is neither confirmed nor denied") {
  SimulatedDisk disk;
  std::atomic<bool> works = true;
  disk.allow = [&](const std::string&) { return works.load(); };
  const LocalServer server(disk);
  Client client = server.client();
  const std::string handle = client("TXN", "START").string();
  client("TXN", "DEFER", handle, 1, "INCR", "n");
  works = false;
  for (const Command& words :
       {command("COMMIT", handle, 1), command("COMMIT", handle, 1), command("ROLLBACK", handle)}) {
    CHECK_THAT(client("TXN", words), IsError("MISCONF"));
  }
  works = true;
  CHECK(eventually([&] { return client("TXN", "COMMIT", handle, 1) == list(1); }));
}

TEST_CASE("under everysec, a slow sync holds up WAITAOF alone") {
  SimulatedDisk disk;
  Stall stall(disk, "sync");
  const LocalServer server(disk, SyncPolicy::everysec);
  Client client = server.client();
  stall.closed = true;
  CHECK(transact(client) == 1);
  CHECK(client("WAITAOF", 1, 0, 20) == list(0, 0));
  CHECK(transact(client) == 2);
  stall.closed = false;
  CHECK(client("WAITAOF", 1, 0, 0) == list(1, 0));
  CHECK(recovered_count(disk.after_power_loss(0)) == 2);
}

TEST_CASE("when the disk stalls, writers wait and the log's buffer stays bounded") {
  SimulatedDisk disk;
  Stall stall(disk, "append");
  const LocalServer server(disk, SyncPolicy::no);
  Client control = server.client();
  stall.closed = true;
  std::vector<Client> writers;
  const auto write = [&] {
    writers.emplace_back(server.connect()).send("SET", "k", std::string(4 << 20, 'x'));
  };
  const auto buffered = [&] { return std::stoi(info_field(control, "aof_buffer_length")); };
  // One at a time, since a write that has begun is finished, however full the buffer is by then.
  for (int writes = 1; writes <= 8; ++writes) {
    write();
    REQUIRE(eventually([&] { return buffered() > writes * (4 << 20); }));
  }
  CHECK(control("STRLEN", "k") == 4 << 20);
  const int full = buffered();
  while (writers.size() < 12) write();
  CHECK_FALSE(writers.back().has_reply(100ms));
  CHECK(buffered() == full);
  stall.closed = false;
  for (Client& writer : writers) CHECK(writer.read() == "OK");
}

TEST_CASE("a long load answers LOADING, and logs its progress") {
  SimulatedDisk disk;
  {
    const LocalServer server(disk);
    server.client()("SET", "k", std::string(1 << 20, 'x'));
  }
  Stall stall(disk, "truncate");
  stall.closed = true;
  disk.allow = [stalling = disk.allow](const std::string& step) {
    if (step.starts_with("read")) sleep_for(1100ms);  // progress is logged once a second
    return stalling(step);
  };
  const LocalServer server(disk);
  Client client = server.connect();
  CHECK_THAT(client("GET", "k"), IsError("LOADING"));
  CHECK(info_field(client, "loading") == "1");
  stall.closed = false;
  CHECK(server.client()("STRLEN", "k") == 1 << 20);
  CHECK(eventually([&] { return server.log().find("Loading: ") != std::string::npos; }));
}

}  // namespace cairn::test
