// Procedures that do what a test tells them to. integration/stage.hpp is the test's side.
//
//   PLAY prepare main [finalize]   a transaction; each argument is that phase's steps
//   SLOWPLAY ...                   the same, with may_block
//   PLAINPLAY steps                a Procedure
//
// Steps are separated by ";" and words by spaces, and {braces} make one word. A step is one of
// the verbs below, or else a command. In a command, "$" is the last result, and a final "#" is the
// round of `repeat`.

#include <chrono>
#include <filesystem>
#include <fstream>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <thread>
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

template <class Kind>
class Player : public Kind {
 protected:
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
  Reply* reply_ = nullptr;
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

  void main(Api& db, Args args, Reply& reply) override { play(db, &reply, args[1]); }

  void finalize(Api& db, Args args, Reply& reply, cairn::Outcome outcome) override {
    verbs_["outcome"] = [&](W) {
      if (outcome == cairn::Outcome::committed) return reply.bulk("committed");
      reply.bulk(outcome == cairn::Outcome::refused ? "refused" : "rolled back");
    };
    if (args.size() > 2) play(db, &reply, args[2]);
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
  void execute(Api& db, Args args, Reply& reply) override { play(db, &reply, args[0]); }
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
  plugin.add<Sum>("Sum", "SUM", -1);
  plugin.add<Shapes>("Shapes", "SHAPES", 0);
  plugin.add<Stack>("Stack", "STACK", 0);
  plugin.add<Extend>("Extend", "EXTEND", 2);

  const std::string text(plugin.args().empty() ? "" : plugin.args()[0]);
  plugin.add("Greeting", "GREETING", 0, [text] { return std::make_unique<Greeting>(text); });
  if (plugin.args().size() > 1) throw std::invalid_argument("one argument is enough");
}
