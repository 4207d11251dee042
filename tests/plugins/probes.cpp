// Procedures that do what a test tells them to. integration/stage.hpp is the test's side.
//
//   PLAY prepare main [finalize]   a transaction; each argument is that phase's steps
//   SLOWPLAY ...                   the same, with may_block
//   PLAINPLAY steps                a Procedure
//   STEPS steps [word ...]         the same, with words for the verb "@"
//
// Steps are separated by ";" and words by spaces, and {braces} make one word. A step is one of
// the verbs below, or else a command. In a command, "$" is the last result, and a final "#" is the
// round of `repeat`.

#include <algorithm>
#include <array>
#include <chrono>
#include <deque>
#include <filesystem>
#include <fstream>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <thread>
#include <variant>
#include <vector>

#include <cairn/plugin.hpp>

namespace {

using namespace std::chrono_literals;
using cairn::Api;
using cairn::Args;
using cairn::KeyKind;
using cairn::Lock;
using cairn::Reply;
using cairn::Slice;
using cairn::to_integer;
using Words = std::vector<Slice>;

// Tests make another version of this plugin by changing these bytes in a copy of the file.
constexpr const char* kEdition = "edition-1";

Words split(Slice text, char separator) {
  Words parts;
  std::size_t start = 0;
  int depth = 0;
  for (std::size_t at = 0; at <= text.size(); ++at) {
    if (at < text.size() && text[at] == '{') ++depth;
    if (at < text.size() && text[at] == '}') --depth;
    if (at < text.size() && (text[at] != separator || depth > 0)) continue;
    const Slice part = text.substr(start, at - start);
    if (!part.empty()) parts.push_back(part[0] == '{' ? part.substr(1, part.size() - 2) : part);
    start = at + 1;
  }
  return parts;
}

// Files are out of a rollback's reach, and a test can read them while the server is busy.
std::uintmax_t append_to(const char* file, Slice text) {
  static std::mutex mutex;
  const std::lock_guard lock(mutex);
  std::ofstream(file, std::ios::app) << text;
  return std::filesystem::file_size(file);
}

// Writes down each thing that it is asked to do.
class Tracer : public cairn::SnapshotParticipant<int> {
 public:
  Tracer() : SnapshotParticipant("guard") {}

  int value = 0;

 private:
  static void trace(const char* event, int number) {
    append_to("notes", event + std::to_string(number) + ' ');
  }
  int create_snapshot() override {
    trace("save", value);
    return value;
  }
  void read_snapshot(int snapshot) override { trace("restore", value = snapshot); }
  void on_final_commit() override { trace("final", value); }
};

Tracer& tracer() {
  static Tracer shared;
  return shared;
}

// Notes its name and the outcome, and then throws if its name is "throw".
auto callback(Slice name) {
  return [name = std::string(name)](cairn::Outcome outcome) {
    append_to("notes", name + (outcome == cairn::Outcome::committed ? "+ " : "- "));
    if (name == "throw") throw cairn::Error("CALLBACK", "it failed");
  };
}

template <class Kind>
class Player : public Kind {
 protected:
  void play(Api& db, Reply& reply, Args args, Slice steps) {
    api_ = &db;
    args_ = args;
    play(db, &reply, steps);
  }

  void play(cairn::ReadApi& db, Reply* reply, Slice steps) {
    db_ = &db;
    reply_ = reply;
    run(steps);
  }

  // Verbs, which are given the whole step.
  using W = const Words&;
  std::map<Slice, std::function<void(W)>> verbs_{
      {"timeout", [this](W w) { this->set_lock_timeout(1ms * to_integer(w[1])); }},
      {"fail-fast", [this](W) { this->fail_fast(); }},

      {"reply", [this](W) { reply_->result(*result_); }},
      {"say", [this](W w) { reply_->bulk(w[1]); }},
      {"array", [this](W w) { reply_->array(to_integer(w[1])); }},
      {"complain", [this](W w) { reply_->error(cairn::Error(w[1])); }},
      {"edition", [this](W) { reply_->bulk(kEdition); }},

      {"decline", [this](W w) { reply_->refuse(w[1], w[2]); }},
      {"throw", [](W w) { throw cairn::Error(w[1], w[2]); }},
      {"throw-standard", [](W w) { throw std::logic_error(std::string(w[1])); }},
      {"throw-number", [](W) { throw 1; }},
      {"try", [this](W w) { attempt(w[1]); }},
      {"caught", [this](W w) { reply_->integer(caught_[std::string(w[1])]); }},

      {"allocate", [this](W w) { db_->create_buffer(to_integer(w[1])); }},
      {"reset", [this](W w) { db_->reset(to_integer(w[1])); }},

      {"repeat", [this](W w) { repeat(to_integer(w[1]), w[2]); }},
      {"note", [](W w) { append_to("notes", std::string(w[1]) + ' '); }},
      {"wait", [this](W w) { wait(w.size() > 1 ? w[1] : ""); }},

      // "@ first count" runs the command in those arguments, and "answers" replies with each one's.
      {"@", [this](W w) { answer(to_integer(w[1]), to_integer(w[2])); }},
      {"answers", [this](W) { reply_with_answers(); }},

      // Levels count from 0 in the order that they were opened. By default it is the last open one.
      {"open", [this](W) { levels_.emplace_back(api_->open_nested()); }},
      {"outer", [this](W w) { levels_.emplace_back(api_->open_outer(std::span(w).subspan(1))); }},
      {"commit", [this](W w) { level(w, 1)->commit(); }},
      {"abort", [this](W w) { level(w, 1)->abort(); }},
      {"drop", [this](W w) { level(w, 1).reset(); }},
      {"transact", [this](W w) { transact(w[1]); }},
      {"on-close", [this](W w) { context(w, 2).add_close_callback(callback(w[1])); }},
      {"on-outer-close", [this](W w) { context(w, 2).add_outer_close_callback(callback(w[1])); }},
      {"bump", [this](W w) { bump(context(w, 1)); }},

      {"scope", [this](W w) { api_->scope([&](Api&) { run(w[1]); }); }},
      {"new-scope", [this](W w) { api_->scope([&](Api&) { run(w[1]); }, {.is_new = true}); }},
      {"in-scope", [this](W w) { api_->scope(w[1], [&](Api&) { run(w[2]); }); }},
      {"create-strict",
       [this](W w) { api_->create_scope(w[1], {.strict = true, .idle_timeout = 99s}); }},
      {"attach", [this](W w) { api_->attach_scope(w[1]); }},
      {"commit-scope",
       [this](W w) { w.size() > 1 ? api_->commit_scope(w[1]) : api_->commit_scope(); }},
      {"rollback-scope", [this](W) { api_->rollback_scope(); }},
      {"scan", [this](W w) { cursor_ = w.size() > 1 ? api_->sscan(w[1]) : api_->scan(); }},
      {"next", [this](W) { cursor_.value().next(); }},
      {"count-rest", [this](W) { count_rest(); }},
  };
  std::optional<cairn::Result> result_;

 private:
  void run(Slice steps) {
    for (const Slice step : split(steps, ';')) {
      const Words words = split(step, ' ');
      const auto verb = verbs_.find(words.at(0));
      verb != verbs_.end() ? verb->second(words) : call(words);
    }
  }

  void call(const Words& words) {
    std::vector<std::string> request(words.begin(), words.end());
    for (std::string& word : request) {
      if (word.ends_with('#')) word.replace(word.size() - 1, 1, std::to_string(round_));
      if (word == "$") word = result_->string();
    }
    result_ = db_->call_words(request);
  }

  void answer(std::size_t first, std::size_t count) {
    try {
      const Args rest = args_.from(first);
      answers_.emplace_back(
          db_->call_words(Words(rest.begin(), std::next(rest.begin(), std::int64_t(count)))));
    } catch (const cairn::Error& error) {
      answers_.emplace_back(error);
    }
  }

  void reply_with_answers() {
    reply_->array(answers_.size());
    for (const auto& answer : answers_) {
      const auto* result = std::get_if<cairn::Result>(&answer);
      result != nullptr ? reply_->result(*result) : reply_->error(std::get<cairn::Error>(answer));
    }
  }

  std::optional<cairn::Transaction>& level(W step, std::size_t word) {
    if (step.size() > word) return levels_.at(to_integer(step[word]));
    return *std::find_if(levels_.rbegin(), levels_.rend(),
                         [](const auto& each) { return each && each->is_open(); });
  }

  cairn::TransactionContext context(W step, std::size_t word) {
    if (step.size() <= word) return api_->context();
    const cairn::TransactionContext& chosen = *level(step, word);
    return chosen;
  }

  void transact(Slice steps) {
    api_->transact([&, answered = std::ssize(answers_)](Api&) {
      answers_.erase(answers_.begin() + answered, answers_.end());
      run(steps);
    });
  }

  static void bump(cairn::TransactionContext context) {
    tracer().update_snapshots(context);
    ++tracer().value;
  }

  void count_rest() {
    std::int64_t count = 0;
    while (cursor_.value().next()) ++count;
    reply_->integer(count);
  }

  void attempt(Slice steps) {
    try {
      run(steps);
    } catch (const cairn::Error& error) {
      ++caught_[std::string(error.code())];
    }
  }

  void repeat(std::int64_t rounds, Slice steps) {
    for (round_ = 0; round_ < rounds; ++round_) run(steps);
  }

  // At a turnstile, which lets calls pass in the order that they came.
  void wait(Slice meanwhile) {
    const std::uintmax_t ticket = append_to("arrived", ".");
    while (append_to("passed", "") < ticket) {
      run(meanwhile);
      std::this_thread::sleep_for(1ms);
    }
  }

  cairn::ReadApi* db_ = nullptr;
  Api* api_ = nullptr;
  Reply* reply_ = nullptr;
  Args args_;
  std::vector<std::variant<cairn::Result, cairn::Error>> answers_;
  std::deque<std::optional<cairn::Transaction>> levels_;
  std::optional<cairn::Cursor> cursor_;
  std::map<std::string, std::int64_t> caught_;  // by code
  std::int64_t round_ = 0;
};

class Play : public Player<cairn::TransactionProcedure> {
 public:
  Play() {
    verbs_["lock"] = [this](W w) { add_key(w[1], Lock::exclusive); };
    verbs_["share"] = [this](W w) { add_key(w[1], Lock::shared); };
    verbs_["string"] = [this](W w) { add_key(w[1], Lock::exclusive, KeyKind::string); };
    verbs_["object"] = [this](W w) { add_key(w[1], Lock::exclusive, KeyKind::object); };
    verbs_["refuse"] = [this](W) { accepted_ = false; };
    verbs_["refuse-null"] = [this](W) { accepted_ = accepted_ && !result_->is_null(); };
  }

  bool prepare(cairn::ReadApi& db, Args args) override {
    play(db, nullptr, args[0]);
    return accepted_;
  }

  void main(Api& db, Args args, Reply& reply) override { play(db, reply, args, args[1]); }

  void finalize(Api& db, Args args, Reply& reply, cairn::Outcome outcome) override {
    verbs_["outcome"] = [&](W) {
      if (outcome == cairn::Outcome::committed) return reply.bulk("committed");
      reply.bulk(outcome == cairn::Outcome::refused ? "refused" : "rolled back");
    };
    if (args.size() > 2) play(db, reply, args, args[2]);
  }

 private:
  bool accepted_ = true;
};

class SlowPlay : public Play {
 public:
  static constexpr bool may_block = true;  // NOLINT(readability-identifier-naming)
};

class PlainPlay : public Player<cairn::Procedure> {
 public:
  void execute(Api& db, Args args, Reply& reply) override { play(db, reply, args, args[0]); }
};

// DESCEND depth: increments n in each of that many nested calls. A Player's stack frames are too
// large for this under a sanitizer.
class Descend : public cairn::TransactionProcedure {
 public:
  bool prepare(cairn::ReadApi& /*db*/, Args /*args*/) override {
    add_key("n", Lock::exclusive);
    return true;
  }

  void main(Api& db, Args args, Reply& /*reply*/) override {
    db.incr_by("n", 1);
    if (args.integer(0) > 1) db.call("DESCEND", args.integer(0) - 1);
  }
};

// PLUNGE: increments n and calls itself, without end, and with a large stack frame.
class Plunge : public Descend {
 public:
  void main(Api& db, Args /*args*/, Reply& reply) override {
    const std::array<char, 200'000> ballast{};
    reply.bulk({ballast.data(), 1});
    db.incr_by("n", 1);
    db.call("PLUNGE");
  }
};

// SUM integer real [integer ...]: the sum, and then the arguments.
class Sum : public cairn::Procedure {
 public:
  void execute(Api& /*db*/, Args args, Reply& reply) override {
    double sum = static_cast<double>(args.integer(0)) + args.real(1);
    for (Args rest = args.from(2); rest.has_next();)
      sum += static_cast<double>(rest.next_integer());
    reply.array(1 + args.size());
    reply.real(sum);
    for (const Slice word : args) reply.bulk(word);
  }
};

// SHAPES: one of each type of reply.
class Shapes : public cairn::Procedure {
 public:
  void execute(Api& /*db*/, Args /*args*/, Reply& reply) override {
    reply.array(6);
    reply.status("two\r\nlines");
    reply.real(1.5);
    reply.boolean(true);
    reply.error({"CODE", "text"});
    reply.map(1);
    reply.bulk("key");
    reply.null();
    reply.set(1);
    reply.integer(-1);
  }
};

// STACK: what the scratch buffer says as slices come and go.
class Stack : public cairn::Procedure {
 public:
  void execute(Api& db, Args /*args*/, Reply& reply) override {
    reply.map(7);
    const auto report = [&](Slice name, std::size_t value) {
      reply.bulk(name);
      reply.integer(static_cast<std::int64_t>(value));
    };
    const Slice first = db.create_slice("first");
    const Slice large = db.create_slice(std::string(1'000'000, 'x'));
    report("offset with both", db.offset());
    report("rewound out of turn", db.rewind(first) ? 1 : 0);
    report("rewound the last", db.rewind(large) ? 1 : 0);
    const std::size_t mark = db.offset();
    for (int i = 0; i < 1000; ++i) db.create_buffer(1000);
    report("first is intact", first == "first" ? 1 : 0);
    db.reset(mark);
    report("offset after reset", db.offset());
    report("rewound the first", db.rewind(first) ? 1 : 0);
    report("offset at the end", db.offset());
  }
};

// EXTEND key text, as RMW: appends, and throws afterwards if the text is "!". As READ: the value.
class Extend : public cairn::StringCommand {
 public:
  void read(std::optional<Slice> value, Args /*args*/, Reply& reply) override {
    reply.bulk_or_null(value);
  }

  void update(cairn::StringValue& value, Args args, Reply& /*reply*/) override {
    if (!args[1].empty()) value.set(std::string(value.get().value_or("")).append(args[1]));
    if (args[1] == "!") throw cairn::Error("LOUD", "no shouting");
  }
};

// GREETING: the plugin's argument.
class Greeting : public cairn::Procedure {
 public:
  explicit Greeting(std::string text) : text_(std::move(text)) {
    if (text_.empty()) throw cairn::Error("SPEECHLESS", "the plugin was given no argument");
  }

  void execute(Api& /*db*/, Args /*args*/, Reply& reply) override { reply.bulk(text_); }

 private:
  std::string text_;
};

}  // namespace

CAIRN_PLUGIN("probes", 7, plugin) {
  plugin.add<Play>("Play", "PLAY", -1);
  plugin.add<SlowPlay>("SlowPlay", "SLOWPLAY", -1);
  plugin.add<PlainPlay>("PlainPlay", "PLAINPLAY", 1);
  plugin.add<PlainPlay>("Steps", "STEPS", -1);
  plugin.add<Descend>("Descend", "DESCEND", 1);
  plugin.add<Plunge>("Plunge", "PLUNGE", 0);
  plugin.add<Sum>("Sum", "SUM", -1);
  plugin.add<Shapes>("Shapes", "SHAPES", 0);
  plugin.add<Stack>("Stack", "STACK", 0);
  plugin.add<Extend>("Extend", "EXTEND", 2);

  const std::string text(plugin.args().empty() ? "" : plugin.args()[0]);
  plugin.add("Greeting", "GREETING", 0, [text] { return std::make_unique<Greeting>(text); });
  if (plugin.args().size() > 1) throw std::invalid_argument("one argument is enough");
}
