// Transfers and appends, while servers are killed, stopped and cut off, and slots move.

#include <array>
#include <atomic>
#include <csignal>
#include <future>
#include <set>

#include <fmt/core.h>

#include "support/cluster.hpp"
#include "support/test.hpp"
#include "workload/dice.hpp"

namespace cairn::test {
namespace {

using namespace std::chrono_literals;

constexpr std::int64_t kOpeningBalance = 1'000'000'000;
// Their slots lie on each of three primaries.
const std::vector<std::string> kTags{"{a}", "{b}", "{c}"};

// Writes to every server, whether it should own the slot or not. Each write gets the one before it.
// A server that returns its own last write, though another has acknowledged one since, has gone on
// beside that other.
class TwoWriterProbe {
 public:
  explicit TwoWriterProbe(TestCluster& cluster) {
    for (const Member& member : cluster.members) servers_.push_back({member.port()});
  }

  // Returns what it has found wrong, if anything.
  std::string round() {
    for (Server& server : servers_) {
      for (const std::string& tag : kTags) {
        const std::string mark = std::to_string(++writes_);
        const std::optional<Value> before = server.ask({"SET", tag + "probe", mark, "GET"});
        if (!before) break;
        if (before->is_error()) continue;
        const std::string own = std::exchange(server.last_marks[tag], mark);
        if (std::exchange(last_marks_[tag], mark) != own && !own.empty() && before->text == own)
          return fmt::format("the slot of {} has had two writers: port {} went on from write {}; ",
                             tag, server.port, own);
      }
    }
    ++rounds;
    return {};
  }

  std::atomic<int> rounds = 0;

 private:
  struct Server {
    std::optional<Value> ask(const Command& request) try {
      if (!client) client.emplace(Address{.port = port}).set_timeout(200ms);
      return (*client)(request);
    } catch (const std::runtime_error&) {
      client.reset();
      return std::nullopt;
    }

    int port;
    std::optional<Client> client;
    std::map<std::string, std::string> last_marks;
  };

  std::vector<Server> servers_;
  std::map<std::string, std::string> last_marks_;
  std::int64_t writes_ = 0;
};

class Ordeal : public TestCluster {
 public:
  enum class Fault : std::uint8_t {
    kill,
    stop,
    cut_from_etcd,
    isolate,
    cut_replica,
    move_slot,
    move_and_kill,
    count
  };

  Ordeal() : TestCluster({.primaries = 3, .replicas_each = 1, .has_relays = true}) {
    for (const std::string& tag : kTags) {
      Client client = owner_of(tag).client();
      client.pipeline(
          {command("MSET", tag + "from", kOpeningBalance, tag + "to", 0, tag + "probe", ""),
           {"RPUSH", tag + "log", "start"}});
      REQUIRE(client("WAIT", 1, 0) == 1);
      writers_.push_back(std::async(std::launch::async, [this, tag] { return write(tag); }));
    }
    prober_ = std::async(std::launch::async, [this] {
      std::string found;
      for (; !is_over_ && found.empty(); sleep_for(5ms)) found = probe_.round();
      has_found_ = !found.empty();
      return found;
    });
  }
  Ordeal(const Ordeal&) = delete;
  Ordeal& operator=(const Ordeal&) = delete;
  ~Ordeal() { is_over_ = true; }

  // Each fault lasts until the cluster has got round it. One at a time, since a shard that loses
  // both its servers has lost its data.
  void inflict(Fault fault, const std::string& tag) {
    Member& primary = owner_of(tag);
    Member& replica = replica_of(primary);
    const auto await_takeover = [&] {
      REQUIRE(eventually([&] { return replica("EXISTS", tag + "from") == 1; }));
      await_probe();
    };
    switch (fault) {
      case Fault::kill:
        primary.crash();
        await_takeover();
        primary.start();
        break;
      case Fault::stop:
        primary.server().signal(SIGSTOP);
        await_takeover();
        primary.server().signal(SIGCONT);
        break;
      case Fault::isolate:
        primary.link_from_others().cut();
        replica.link_from_others().cut();
        [[fallthrough]];
      case Fault::cut_from_etcd:
        primary.link_to_etcd().cut();
        await_takeover();
        break;
      case Fault::cut_replica:
        primary.link_from_others().cut();
        replica.link_to_etcd().cut();
        sleep_for(4s);
        break;
      default:
        move(tag, primary, fault == Fault::move_and_kill);
    }
    for (Member* each : {&primary, &replica}) {
      each->link_to_etcd().mend();
      each->link_from_others().mend();
    }
    await_health();
    await_probe();
  }

  // Ends the run, and describes what went wrong.
  std::string verdict() {
    is_over_ = true;
    std::string found = prober_.get();
    for (std::size_t i = 0; i < kTags.size(); ++i) {
      const std::string& tag = kTags[i];
      const std::vector<std::string> confirmed = writers_[i].get();
      const Member& owner = owner_of(tag);
      const std::vector<std::string> log = owner("LRANGE", tag + "log", 1, -1).strings();
      const std::set<std::string> logged(log.begin(), log.end());
      const std::int64_t moved = owner("GET", tag + "to").integer();
      if (owner("GET", tag + "from").integer() + moved != kOpeningBalance)
        found += "the total has changed; ";
      if (moved != std::ssize(log) || logged.size() != log.size())
        found += "a transaction is half there, or twice; ";
      if (confirmed.empty()) found += "nothing was confirmed; ";
      for (const std::string& entry : confirmed) {
        if (!logged.contains(entry))
          return found + fmt::format("{} has lost confirmed write {}", tag, entry);
      }
    }
    return found;
  }

 private:
  // Returns the entries that WAIT has confirmed.
  std::vector<std::string> write(const std::string& tag) {
    ClusterClient client(*this, 1s);
    std::vector<std::string> confirmed;
    for (int number = 0; !is_over_; ++number, sleep_for(2ms)) {
      try {
        const Value reply = client(tag, {{"MULTI"},
                                         {"TRANSFER", tag + "from", tag + "to", "1"},
                                         command("RPUSH", tag + "log", number),
                                         {"EXEC"}});
        if (reply.is_aggregate() && client.last()("WAIT", 1, 100) == 1)
          confirmed.push_back(std::to_string(number));
      } catch (const std::runtime_error&) {
        client.disconnect();  // the outcome is unknown, and a late reply must not be mistaken
      }
    }
    return confirmed;
  }

  void await_probe() {
    const int enough = probe_.rounds + 3;
    REQUIRE(eventually([&] { return probe_.rounds >= enough || has_found_; }));
  }

  // With `kills`, one of the two primaries dies just after a key has moved.
  void move(const std::string& tag, Member& from, bool kills) {
    const int slot = static_cast<int>(from("CLUSTER", "KEYSLOT", tag).integer());
    const auto is_target = [&](const Member& each) { return &each != &from && each.is_primary(); };
    std::array<Member*, 2> ends{&from, &*std::ranges::find_if(members, is_target)};
    open_move(slot, *ends[0], *ends[1]);
    REQUIRE(from("MIGRATE", "127.0.0.1", ends[1]->announced_port(), tag + "log", 0, 20'000) ==
            "OK");
    if (kills) {
      Member*& victim = ends.at(++kills_ % 2);
      Member& heir = replica_of(*victim);
      victim->crash();
      REQUIRE(eventually([&] { return heir.is_primary(); }));
      std::exchange(victim, &heir)->start();
      await_health();
    }
    await_probe();
    move_slot(slot, *ends[0], *ends[1]);
  }

  std::atomic<bool> is_over_ = false;
  std::atomic<bool> has_found_ = false;
  int kills_ = 0;
  TwoWriterProbe probe_{*this};
  std::vector<std::future<std::vector<std::string>>> writers_;
  std::future<std::string> prober_;
};

}  // namespace

TEST_CASE_METHOD(Ordeal, "under faults no slot has two writers, and no confirmed write is lost") {
  const int seed = from_environment("TEST_SEED", 1);
  Dice dice(seed);
  for (int round = 0; round < from_environment("TEST_SEEDS", 1); ++round) {
    std::vector<Fault> faults;
    for (int each = 0; each < static_cast<int>(Fault::count); ++each)
      faults.insert(faults.begin() + dice.between(0, each), static_cast<Fault>(each));
    for (const Fault fault : faults) {
      const std::string& tag = kTags[dice.below(kTags.size())];
      INFO("seed " << seed << ", round " << round << ": fault " << static_cast<int>(fault)
                   << " for " << tag);
      inflict(fault, tag);
    }
  }
  for (Member& member : members) UNSCOPED_INFO(member.port() << ":\n" << member.server().log());
  CHECK_THAT(verdict(), Equals(""));
}

TEST_CASE_METHOD(Ordeal, "the fault test catches a primary that outstays its lease",
                 "[no-sanitizer]") {
  Relay& link = owner_of(kTags[0]).link_to_etcd();
  link.falsify(R"("TTL":"3"}})", R"("TTL":"9"}})");
  REQUIRE(eventually([&] { return link.falsified() > 0; }));
  inflict(Fault::isolate, kTags[0]);
  CHECK_THAT(verdict(), Contains("two writers"));
}

}  // namespace cairn::test
