// Random trees of nested commits and aborts, against a model: a Redis whose whole contents are
// copied as each level opens, and put back if it aborts.

#include "peers.hpp"
#include "stage.hpp"
#include "workload/contents.hpp"
#include "workload/reference.hpp"

namespace cairn::test {
namespace {

struct Move {
  enum class Kind : std::uint8_t { run, open, commit, abort };

  Kind kind;
  Workload::Step step;
};
using Tree = std::vector<Move>;

class Model {
 public:
  explicit Model(Dialect dialect)
      : redis({.program = peer_program(dialect), .flags = {"--hz", "500"}}) {
    equip(client, dialect);
  }

  // `ours` is Cairn's reply, for a move that runs a command.
  void follow(const Move& move, const Value& ours, Nulls nulls) {
    if (move.kind == Move::Kind::run) {
      INFO(shown(move.step.words));
      REQUIRE_THAT(compare_with(client, move.step, ours, nulls), Equals(""));
      return;
    }
    if (move.kind == Move::Kind::open) return copies_.push_back(commands_to_restore(copier_));
    if (move.kind == Move::Kind::abort) copier_.pipeline(copies_.back());
    copies_.pop_back();
  }

  ServerProcess redis;
  Client client = redis.client();

 private:
  Client copier_ = redis.client();
  std::vector<std::vector<Command>> copies_;
};

struct Forest : Stage {
  static constexpr int kTrees = 60;

  Forest()
      : seed(GENERATE(from_range(seeds_for_peers({1, 3, 5, 7})))),
        dialect(equip(client, dialect_for_seed(seed))),
        dice(seed),
        workload(seed, {}, dialect),
        writes(write_generators(client, dialect)),
        model(dialect) {
    spell_as(client, dialect);
    for (Client* each : {&client, &model.client}) (*each)(set_encoding_limits(seed));
    if (seed % 4 == 1) client("CONFIG", "SET", "txn-borrow-threshold", 0);
  }

  void exclude_sweeping_commands() {
    const auto sweeps = [](std::string_view name) {
      return name == "swapdb" || name.starts_with("flush");
    };
    workload.exclude(sweeps);
    std::erase_if(writes, [&](const Generator* generator) { return sweeps(generator->name); });
  }

  // Half of the commands take each write in turn, so that none is missed.
  void grow(Tree& tree, int depth) {
    tree.push_back({Move::Kind::open});
    for (std::int64_t left = dice.between(0, 14); left > 0; --left) {
      if (depth < 4 && dice.chance(15)) {
        grow(tree, depth + 1);
      } else if (dice.chance(50)) {
        tree.push_back({Move::Kind::run, workload.next(*writes[turn++ % writes.size()])});
      } else {
        tree.push_back({Move::Kind::run, workload.next()});
      }
    }
    tree.push_back({dice.chance(depth == 1 ? 80 : 50) ? Move::Kind::commit : Move::Kind::abort});
  }

  // `run_tree` has Cairn and the model do the same. It goes on until each write has had three
  // turns.
  void check_trees(const std::function<void(const Tree&)>& run_tree) {
    for (int number = 0; number < kTrees || turn <= 3 * writes.size(); ++number) {
      INFO("seed " << seed << ", tree " << number);
      Tree tree;
      grow(tree, 1);
      run_tree(tree);
      REQUIRE_THAT(difference(contents(observer), contents(model.client), Times::approximate),
                   Equals(""));
    }
  }

  // `outermost` is the commands that open, commit and abort the tree's root.
  void run_on_the_wire(const Tree& tree, const std::array<Command, 3>& outermost) {
    const std::array<Command, 3> nested{{{"TXN", "BEGIN"}, {"TXN", "COMMIT"}, {"TXN", "ROLLBACK"}}};
    const Contents committed = contents(observer);
    for (const Move& move : tree) {
      if (&move == &tree.back()) {
        REQUIRE_THAT(difference(contents(client), contents(model.client), Times::approximate),
                     Equals(""));
        REQUIRE_THAT(difference(contents(observer), committed), Equals(""));
      }
      const auto& verbs = &move == &tree.front() || &move == &tree.back() ? outermost : nested;
      const bool runs = move.kind == Move::Kind::run;
      const Value reply =
          client(runs ? move.step.words : verbs.at(static_cast<int>(move.kind) - 1));
      if (!runs && reply.is_error()) FAIL(reply);
      // BLMOVE has one null for where it cannot block, and another for the model's timeout.
      const bool moves =
          runs && (move.step.words[0] == "blmove" || move.step.words[0] == "brpoplpush");
      model.follow(move, reply, moves ? Nulls::alike : Nulls::distinct);
    }
  }

  // The tree as steps of probes.so. The commands' words are added to `request`.
  std::string steps_for(const Tree& tree, Command& request) {
    std::string steps;
    std::vector<bool> is_transact;
    for (const Move& move : tree) {
      if (move.kind == Move::Kind::run) {
        steps += "@ " + std::to_string(request.size() - 1) + ' ' +
                 std::to_string(move.step.words.size()) + ';';
        append(request, move.step.words);
      } else if (move.kind == Move::Kind::open) {
        is_transact.push_back(is_transact.empty() || dice.chance(50));
        steps += is_transact.back() ? "try {transact {" : "open;";
      } else {
        const bool commits = move.kind == Move::Kind::commit;
        if (is_transact.back()) steps += commits ? "}};" : "throw UNDO it}};";
        if (!is_transact.back()) steps += commits ? "commit;" : "drop;";
        is_transact.pop_back();
      }
    }
    return steps + "answers";
  }

  int seed;
  Dialect dialect;
  Dice dice;
  Workload workload;
  std::vector<const Generator*> writes;
  std::size_t turn = 0;
  Model model;
  Client observer = server.client();
};

}  // namespace

TEST_CASE_METHOD(Forest, "trees of SDK levels agree with a model that copies the state",
                 "[sequential]") {
  check_trees([&](const Tree& tree) {
    Command request{"STEPS", ""};
    const std::string steps = steps_for(tree, request);
    request[1] = steps;
    const Value answers = client(request);
    std::size_t next = 0;
    for (const Move& move : tree) {
      model.follow(move, move.kind == Move::Kind::run ? answers[next++] : Value{}, Nulls::alike);
    }
    model.client("SELECT", 0);
  });
}

TEST_CASE_METHOD(Forest, "trees of TXN levels agree with a model that copies the state",
                 "[sequential]") {
  exclude_sweeping_commands();
  check_trees([&](const Tree& tree) {
    run_on_the_wire(tree, {{{"TXN", "BEGIN"}, {"TXN", "COMMIT"}, {"TXN", "ROLLBACK"}}});
  });
}

TEST_CASE_METHOD(Forest, "trees of levels in a scope agree with a model that copies the state",
                 "[sequential]") {
  exclude_sweeping_commands();
  REQUIRE(client(seed % 4 == 1 ? command("SCOPE", "OPEN") : command("SCOPE", "OPEN", "STRICT")) ==
          1);
  check_trees([&](const Tree& tree) {
    run_on_the_wire(tree, {{{"SCOPE", "OPEN"}, {"SCOPE", "COMMIT"}, {"SCOPE", "ROLLBACK"}}});
    REQUIRE(client("SCOPE", "LEAVE") == "OK");
  });
}

}  // namespace cairn::test
