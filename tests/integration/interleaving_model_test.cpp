// Random commands of every type in a handle or a scope, among another client's, against a Redis
// that runs the transaction's commands all at once when it commits.

#include "handle.hpp"
#include "peers.hpp"
#include "stage.hpp"
#include "workload/contents.hpp"
#include "workload/reference.hpp"

namespace cairn::test {
namespace {

struct Answered {
  Workload::Step step;
  Value reply;
};

struct Interleaving : Stage {
  Interleaving()
      : seed(GENERATE(
            range(1, from_environment("TEST_SEEDS", 1) * 6 + 1),
            range(kFirstCairnSeed, kFirstCairnSeed + (from_environment("TEST_SEEDS", 1) * 2)))),
        dialect(equip(client, dialect_for_seed(seed))),
        dice(seed),
        writes(write_generators(client, dialect)) {
    spell_as(client, dialect);
    equip(model, dialect);
    // Seeds 1 and 2 of every four have large encodings, and the odd ones borrow every value.
    for (Client* each : {&client, &model}) (*each)(set_encoding_limits(seed));
    client("CONFIG", "SET", "txn-borrow-threshold", seed % 2 == 1 ? 0 : 1 << 20);
    std::erase_if(writes, [](const Generator* generator) { return is_unfit(generator->name); });
  }

  static bool is_unfit(std::string_view name) {
    return name == "swapdb" || name == "select" || name.starts_with("flush");
  }

  // Each round keeps mostly to one family, so that the two clients meet on the same keys.
  void start_round(int round) {
    const Generator& lead = *writes[dice.below(writes.size())];
    workload.emplace((seed * 100'000) + round, family_of(lead), dialect);
    workload->exclude(is_unfit);
    story.clear();
    for (int i = 0; i < 6; ++i) run_others_command();
    first = &lead;
  }

  Workload::Step next_step() {
    return first != nullptr ? workload->next(*std::exchange(first, nullptr)) : workload->next();
  }

  void run_others_command() {
    const Workload::Step step = workload->next();
    story += "the other client: " + shown(step.words) + '\n';
    INFO(story);
    REQUIRE_THAT(compare_with(model, step, other(step.words), Nulls::alike), Equals(""));
  }

  void let_other_run() {
    while (dice.chance(55)) run_others_command();
  }

  void require_same_data(Client& ours) {
    INFO(story);
    REQUIRE_THAT(difference(contents(ours), contents(model), Times::approximate), Equals(""));
  }

  static constexpr int kRounds = 250;
  int seed;
  Dialect dialect;
  Dice dice;
  std::vector<const Generator*> writes;
  std::optional<Workload> workload;
  const Generator* first = nullptr;
  std::string story;  // of this round, for a failure's message
  Client other = server.client();
  ServerProcess redis{{.program = peer_program(dialect), .flags = {"--hz", "500"}}};
  Client model = redis.client();
};

// A handle's steps are in nested levels, which are rolled back after an error, and at random.
struct HandleRounds : Interleaving {
  struct Level {
    std::vector<Answered> steps;
    bool is_kept = false;
  };

  // Returns the COMMIT's reply, or the conflict that came sooner.
  Value run(std::vector<Level>& levels) {
    Handle txn(client);
    for (std::int64_t left = dice.between(1, 4); left > 0; --left) {
      Level& level = levels.emplace_back(Level{.is_kept = dice.chance(80)});
      txn("TXN", "BEGIN");
      do {
        const Workload::Step step = next_step();
        story += "the handle: " + shown(step.words) + '\n';
        Value reply = txn(step.words);
        if (reply.is_error() && reply.text.starts_with("CONFLICT")) return reply;
        level.is_kept = level.is_kept && !reply.is_error();
        level.steps.push_back({step, std::move(reply)});
        let_other_run();
      } while (dice.chance(30));
      txn("TXN", level.is_kept ? "COMMIT" : "ROLLBACK");
    }
    return txn.commit();
  }

  // Describes the first answer that Redis gives differently, or is empty.
  std::string run_at_once(const std::vector<Level>& levels) {
    for (const auto& [steps, is_kept] : levels) {
      const auto restore = is_kept ? std::vector<Command>() : commands_to_restore(model);
      for (const auto& [step, reply] : steps) {
        const std::string found = compare_with(model, step, reply, Nulls::alike);
        if (!found.empty()) return shown(step.words) + '\n' + found;
      }
      model.pipeline(restore);
    }
    return {};
  }

  // Whether comparing with Redis would notice any change to these answers.
  static bool are_exact(const std::vector<Level>& levels) {
    return std::ranges::all_of(levels, [](const Level& level) {
      return std::ranges::all_of(level.steps, [](const Answered& each) {
        const Generator& generator = *each.step.generator;
        return generator.match == Match::exact && !generator.normalize && !generator.mirror;
      });
    });
  }
};

// The requests that take what this one showed, where that is not the request itself.
std::optional<std::vector<Command>> taking_the_same(const Answered& taken) {
  const auto& [words, generator, dialect] = taken.step;
  const Value& reply = taken.reply;
  const std::string name(generator->name);
  const auto has_word = [&](std::string_view wanted) {
    return std::ranges::any_of(words, [&](const std::string& word) {
      return std::ranges::equal(word, wanted, {}, [](char c) { return std::toupper(c); });
    });
  };
  std::vector<Command> requests;
  if (name == "spop") return {{generator->mirror(words, reply).command}};
  if (name == "zpopmin" || name == "zpopmax") {
    for (std::size_t i = 0; i < reply.size(); i += 2)
      requests.push_back({"ZREM", words[1], reply[i].text});
  } else if (name.starts_with("bzpop")) {
    requests.push_back({"ZREM", reply[0].text, reply[1].text});
  } else if (name.ends_with("zmpop")) {
    for (const Value& pair : reply[1].items)
      requests.push_back({"ZREM", reply[0].text, pair[0].text});
  } else if ((name == "lpop" || name == "rpop") && reply.is_aggregate()) {
    requests.push_back(command(name, words[1], reply.size()));
  } else if (name == "blpop" || name == "brpop") {
    requests.push_back({name.substr(1), reply[0].text});
  } else if (name.ends_with("lmpop")) {
    requests.push_back(command(has_word("LEFT") ? "LPOP" : "RPOP", reply[0].text, reply[1].size()));
  } else {
    return std::nullopt;
  }
  return requests;
}

struct ScopeRounds : Interleaving {
  // Redis could not be told which ID or nodes Cairn would choose at the commit, nor how to take the
  // same entries of a group. merging_test.cpp has those.
  static bool can_be_modelled(const Workload::Step& step) {
    const std::string_view name = step.generator->name;
    return !name.ends_with("claim") && name != "xreadgroup" &&
           (!name.starts_with('x') || std::ranges::none_of(step.words, [](const std::string& word) {
             return word == "*" || word == "~";
           }));
  }

  // Returns the requests that have become operations.
  std::vector<Answered> run() {
    std::vector<Answered> operations;
    for (std::int64_t left = dice.between(1, 6); left > 0; --left) {
      const Workload::Step step = next_step();
      if (!can_be_modelled(step)) continue;
      const bool is_kept = dice.chance(85);
      client("TXN", "BEGIN");
      const Value reply = client(step.words);
      let_other_run();
      if (dice.chance(30))
        client(step.words.size() > 1 ? command("TYPE", step.words[1]) : command("DBSIZE"));
      client("TXN", is_kept ? "COMMIT" : "ROLLBACK");
      const Value pending = client("SCOPE", "PENDING");
      if (pending.size() == operations.size()) continue;
      REQUIRE((is_kept && !reply.is_error()));
      REQUIRE(pending.items.back().at("request") == step.words);
      operations.push_back({step, reply});
    }
    return operations;
  }

  // Describes the first request that fails on Redis, or is empty.
  std::string run_at_once(const std::vector<Answered>& operations) {
    for (const Answered& each : operations) {
      const auto pinned = taking_the_same(each);
      for (const Command& request : pinned.value_or(std::vector<Command>{each.step.words})) {
        const Value reply = model(request);
        const bool is_gone = pinned && (reply.is_null() || reply == 0);
        const bool is_other = each.step.generator->name == "getdel" && reply != each.reply;
        if (reply.is_error() || is_gone || is_other) return shown(request) + to_string(reply);
      }
    }
    return {};
  }
};

}  // namespace

TEST_CASE_METHOD(HandleRounds, "a handle commits just when its steps run at once answer the same",
                 "[sequential]") {
  int commits = 0;
  int proven_conflicts = 0;
  for (int round = 0; round < kRounds; ++round) {
    INFO("seed " << seed << ", round " << round);
    start_round(round);
    std::vector<Level> levels;
    const Value outcome = run(levels);
    INFO(outcome);
    if (!outcome.is_error()) {
      ++commits;
      REQUIRE_THAT(run_at_once(levels), Equals(""));
    } else {
      REQUIRE_THAT(outcome, IsError("CONFLICT key"));
    }
    if (outcome.is_error() && are_exact(levels)) {
      ++proven_conflicts;
      const std::vector<Command> restore = commands_to_restore(model);
      REQUIRE_THAT(run_at_once(levels), !Equals(""));
      model.pipeline(restore);
    }
    require_same_data(other);
  }
  CHECK(commits > kRounds / 2);
  CHECK(proven_conflicts > 0);
}

TEST_CASE_METHOD(ScopeRounds, "a scope's commit equals its requests run at once", "[sequential]") {
  int commits = 0;
  client("SCOPE", "OPEN");
  for (int round = 0; round < kRounds; ++round) {
    INFO("seed " << seed << ", round " << round);
    start_round(round);
    const std::vector<Answered> operations = run();
    std::string requests;
    for (const Answered& each : operations) requests += shown(each.step.words) + '\n';
    INFO(requests);
    const Value outcome = client("SCOPE", "COMMIT");
    if (outcome == "OK") {
      ++commits;
      REQUIRE_THAT(run_at_once(operations), Equals(""));
    } else {
      REQUIRE_THAT(outcome, IsError("CONFLICT key"));
      client("SCOPE", "ROLLBACK");
    }
    require_same_data(other);
  }
  CHECK(commits > kRounds / 2);
  CHECK(commits < kRounds);
}

}  // namespace cairn::test
