// Properties of every write in the command table: it can be undone, and its effects repeat it.

#include <cstring>

#include "peers.hpp"
#include "stage.hpp"
#include "workload/contents.hpp"
#include "workload/reference.hpp"

namespace cairn::test {
namespace {

// Everyone who could hear of a write to the keys in some request.
class Audience {
 public:
  explicit Audience(const ServerProcess& server)
      : control_(server.client()), subscriber_(server.client()), watcher_(server.client()) {
    subscriber_("PSUBSCRIBE", "*");
    for (int i = 0; i < 3; ++i)
      ids_.push_back(waiters_.emplace_back(server.address())("CLIENT", "ID").integer());
  }

  void attend(Command keys) {
    keys.resize(std::min<std::size_t>(keys.size(), 8));
    keys.emplace_back("a key that stays absent");
    control_("CONFIG", "SET", "notify-keyspace-events", "KEAn");
    watcher_("WATCH", keys);
    Command absent;
    Command streams;
    for (const std::string& key : keys) {
      const Value type = control_("TYPE", key);
      if (type == "none") absent.push_back(key);
      if (type == "none" || type == "stream") streams.push_back(key);
    }
    waiters_[0].send("BLPOP", absent, 0);
    waiters_[1].send("BZPOPMIN", absent, 0);
    waiters_[2].send("XREAD", "BLOCK", 0, "STREAMS", streams, Command(streams.size(), "$"));
    while (control_("INFO", "clients").text.find("\nblocked_clients:3") == std::string::npos)
      REQUIRE_FALSE(waiters_[2].has_reply());
  }

  bool heard_anything() {
    control_("CONFIG", "SET", "notify-keyspace-events", "");
    bool heard = watcher_.pipeline({{"MULTI"}, {"EXEC"}})[1].is_null();
    for (std::size_t i = 0; i < waiters_.size(); ++i) {
      control_("CLIENT", "UNBLOCK", ids_[i]);
      heard = !waiters_[i].read().is_null() || heard;
    }
    for (Value next = subscriber_("PING"); next[0] != "pong"; next = subscriber_.read())
      heard = true;
    return heard;
  }

 private:
  Client control_;
  Client subscriber_;
  Client watcher_;
  std::vector<Client> waiters_;
  std::vector<std::int64_t> ids_;
};

// Reads a segment from `offset` to its end, by the layout in docs/file-formats.md.
std::string payloads(const std::string& segment, std::size_t& offset) {
  std::string commands;
  while (offset < segment.size()) {
    std::uint64_t size = 0;
    std::memcpy(&size, &segment[offset], sizeof size);
    commands += "SELECT 0\r\n" + segment.substr(offset + 16, size);
    offset += 16 + size;
  }
  return commands;
}

bool is_sweeping(std::string_view name) {
  return name == "select" || name == "swapdb" || name.starts_with("flush");
}

void check_rollbacks(int seed) {
  Stage stage;
  Client& client = stage.client;
  client(set_encoding_limits(seed));
  Audience audience(stage.server);
  std::vector<const Generator*> writes = write_generators(client, Dialect::redis_8);
  for (const Dialect other : {Dialect::valkey_9, Dialect::cairn}) {
    for (const Generator* generator : write_generators(client, equip(client, other))) {
      if (!generator->is_in(Dialect::redis_8)) writes.push_back(generator);
    }
  }
  Workload workload(seed, {}, Dialect::redis_8);
  for (const Generator* generator : writes) {
    // Until the command has had something to undo a few times.
    int effective = 0;
    for (int tries = 0; effective < 2; ++tries) {
      INFO(generator->name);
      REQUIRE(tries < 500);
      const bool is_ours = generator->known_to == KnownTo::cairn;
      Workload family(seed + tries, family_of(*generator),
                      is_ours ? Dialect::cairn : Dialect::redis_8);
      family.exclude(is_sweeping);
      std::vector<Command> filling{{"MULTI"}};
      while (filling.size() < 20) filling.push_back(family.next().words);
      filling.push_back({"EXEC"});
      client.pipeline(filling);
      const Command words = workload.next(*generator).words;
      INFO(shown(words));

      const Contents before = contents(client);
      const std::string run = "@ 1 " + std::to_string(words.size());
      audience.attend({words.begin() + 1, words.end()});
      REQUIRE_THAT(client("STEPS", "transact {" + run + "; throw UNDO it}", words),
                   IsError("UNDO"));
      REQUIRE_FALSE(audience.heard_anything());
      REQUIRE_THAT(difference(before, contents(client)), Equals(""));

      client("STEPS", "transact {" + run + "}", words);
      if (contents(client) != before) ++effective;
    }
  }
}

}  // namespace

TEST_CASE("a write that is rolled back leaves no trace and nobody hears of it", "[sequential]") {
  check_rollbacks(3);
}

TEST_CASE("a write that is rolled back leaves no trace in collections past their compact forms",
          "[sequential]") {
  check_rollbacks(1);
}

TEST_CASE("effects replayed on an empty Cairn or Redis give the same contents", "[sequential]") {
  const auto [seed, dialect] = GENERATE(table<int, Dialect>({{1, Dialect::redis_7},
                                                             {3, Dialect::redis_7},
                                                             {1, Dialect::redis_8},
                                                             {3, Dialect::valkey_9},
                                                             {1, Dialect::cairn}}));
  CAPTURE(seed, dialect);
  if (!has_peer(dialect)) return;
  const ServerProcess source{"--appendonly", "yes", "--appendfsync", "no"};
  const ServerProcess cairn;
  const ServerProcess redis({.program = peer_program(dialect)});
  Client client = source.client();
  client(set_encoding_limits(seed));
  std::vector<Client> replicas;
  for (const ServerProcess* server : {&cairn, &redis})
    equip(replicas.emplace_back(server->client()), dialect);
  equip(client, dialect);

  Workload workload(seed, {}, dialect);
  std::size_t offset = 32;
  for (int round = 0; round < 12; ++round) {
    // These expire, and a later write must find them gone on the replicas too.
    client.pipeline(
        {{"SET", "brief", "5", "PX", "1"}, {"SADD", "short", "m"}, {"PEXPIRE", "short", "1"}});
    for (const Generator* generator : write_generators(client, dialect)) {
      const bool rare = is_sweeping(generator->name) && round % 6 != 0;
      if (!rare) client(workload.next(*generator).words);
      client.pipeline({{"MULTI"}, workload.next().words, workload.next().words, {"EXEC"}});
    }
    sleep_for(std::chrono::milliseconds(2));
    client.pipeline({{"APPEND", "brief", "!"}, {"SUNIONSTORE", "union", "short", "set:1"}});

    const Contents expected = contents(client);
    client("COMMITAOF");
    const std::string effects = payloads(read_file(source.dir() / "cairn-000001.log"), offset);
    for (Client& replica : replicas) {
      replica.send_raw(effects + "ECHO replayed\r\n");
      for (Value reply = replica.read(); reply != "replayed"; reply = replica.read()) {
        if (reply.is_error()) FAIL(reply);
      }
      REQUIRE_THAT(difference(expected, contents(replica), Times::approximate), Equals(""));
    }
  }
}

}  // namespace cairn::test
