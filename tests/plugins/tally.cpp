// A plugin with settings, metrics, a log and a state that it hands over. Its edition decides:
//
//   1   as below            3   refuses to start          5   cannot hand its state over
//   2   adds TALLY.NEW      4   lacks TALLY.SETTINGS

#include <atomic>
#include <chrono>
#include <memory>
#include <stdexcept>
#include <string>
#include <thread>

#include <cairn/plugin.hpp>

namespace {

using cairn::Api;
using cairn::Args;
using cairn::Reply;

// Tests make another version of this plugin by changing these bytes in a copy of the file.
constexpr const char* kEditionMark = "edition-1";

char edition() {
  const volatile char* const mark = kEditionMark;
  return mark[std::string_view(kEditionMark).size() - 1];
}

class Count : public cairn::SnapshotParticipant<std::int64_t> {
 public:
  Count() : SnapshotParticipant("tally:guard") {}

  std::int64_t value = 0;

 private:
  std::int64_t create_snapshot() override { return value; }
  void read_snapshot(std::int64_t snapshot) override { value = snapshot; }
};

struct Shared {
  explicit Shared(cairn::Plugin& plugin)
      : log(plugin.log()),
        step(plugin.integer_setting("step", 1, 1, 100)),
        is_loud(plugin.boolean_setting("loud", false)),
        motto(plugin.text_setting("motto", "")),
        adds(plugin.counter("adds")),
        last(plugin.gauge("last")) {}

  cairn::PluginLog log;
  cairn::PluginSetting<std::int64_t> step;
  cairn::PluginSetting<bool> is_loud;
  cairn::PluginSetting<std::string> motto;
  cairn::PluginCounter adds;
  cairn::PluginGauge last;
  Count count;
};

// TALLY.ADD key: adds the step to the plugin's own count and to the key, and gives the count.
class Add : public cairn::TransactionProcedure {
 public:
  explicit Add(Shared& shared) : shared_(shared) {}

  bool prepare(cairn::ReadApi& /*db*/, Args args) override {
    add_key(args[0], cairn::Lock::exclusive);
    add_key(shared_.count.guard_key(), cairn::Lock::exclusive);
    return true;
  }
  void main(Api& db, Args args, Reply& reply) override {
    const std::int64_t step = shared_.step.get();
    shared_.count.update_snapshots(db.context());
    reply.integer(total_ = shared_.count.value += step);
    db.incr_by(args[0], step);
  }
  void finalize(Api& /*db*/, Args /*args*/, Reply& /*reply*/, cairn::Outcome outcome) override {
    if (outcome != cairn::Outcome::committed) return;
    shared_.adds.increment();
    shared_.last.set(total_);
  }

 private:
  Shared& shared_;
  std::int64_t total_ = 0;
};

template <void (*Run)(Shared&, Api&, Args, Reply&)>
class Plain : public cairn::Procedure {
 public:
  static constexpr bool may_block = true;  // NOLINT(readability-identifier-naming)

  explicit Plain(Shared& shared) : shared_(shared) {}
  void execute(Api& db, Args args, Reply& reply) override { Run(shared_, db, args, reply); }

 private:
  Shared& shared_;
};

// TALLY.SETTINGS: the edition and each setting.
void settings(Shared& shared, Api& /*db*/, Args /*args*/, Reply& reply) {
  reply.bulk(cairn::make_key(edition() - '0', shared.step.get(),
                             shared.is_loud.get() ? "loud" : "quiet", shared.motto.get()));
}

// TALLY.LOG times text
void write_log(Shared& shared, Api& /*db*/, Args args, Reply& /*reply*/) {
  for (std::int64_t i = 1; i <= args.integer(0); ++i) {
    shared.log.verbose("detail");
    shared.log.warning(args[1], " number ", i);
  }
}

// TALLY.AWAIT key: runs until the key exists.
void await_key(Shared& /*shared*/, Api& db, Args args, Reply& /*reply*/) {
  while (!db.exists(args[0])) std::this_thread::sleep_for(std::chrono::milliseconds(1));
}

// TALLY.REALS: stores doubles, and gives their texts.
void reals(Shared& /*shared*/, Api& db, Args args, Reply& reply) {
  reply.array(args.size());
  for (std::size_t i = 0; i < args.size(); ++i) {
    db.set("real", args.real(i));
    reply.bulk_or_null(db.get("real"));
  }
}

}  // namespace

CAIRN_PLUGIN("tally", 1, plugin) {
  const auto shared = std::make_shared<Shared>(plugin);
  if (const auto state = plugin.inherited()) {
    shared->count.value = cairn::to_integer(state->bytes);
    shared->log.notice("took over ", state->bytes, " from version ", state->version);
  }
  plugin.hand_over([shared] {
    if (edition() == '5') throw std::runtime_error("the count is lost");
    return std::to_string(shared->count.value);
  });
  if (edition() == '3') throw std::runtime_error("this edition is faulty");

  const auto factory = [&]<class T>() { return [shared] { return std::make_unique<T>(*shared); }; };
  plugin.add("Add", "TALLY.ADD", 1, factory.operator()<Add>(), {{.first = 0}});
  plugin.add("Log", "TALLY.LOG", 2, factory.operator()<Plain<write_log>>());
  plugin.add("Await", "TALLY.AWAIT", 1, factory.operator()<Plain<await_key>>());
  plugin.add("Reals", "TALLY.REALS", -1, factory.operator()<Plain<reals>>());
  if (edition() != '4')
    plugin.add("Settings", "TALLY.SETTINGS", 0, factory.operator()<Plain<settings>>());
  if (edition() == '2') plugin.add("New", "TALLY.NEW", 0, factory.operator()<Plain<settings>>());
}
