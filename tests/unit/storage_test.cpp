#include <array>
#include <chrono>
#include <map>
#include <random>
#include <ranges>
#include <set>
#include <string>
#include <vector>

#include <catch2/catch.hpp>

#include "storage/glob.hpp"
#include "storage/partition.hpp"
#include "storage/types/string.hpp"

namespace cairn::storage {
namespace {

using namespace std::chrono_literals;
using Model = std::map<std::string, std::string>;
using Records = Table<Record>;

void put(Records& table, const std::string& key) {
  table.exchange(Key(key), Record::make(key, "", {}));
}

Model contents_of(const Records& table) {
  Model found;
  table.for_each([&](const Record& record) { found.emplace(record.key(), record.text()); });
  return found;
}

// Makes one change to both, and returns whether the table held what the model did.
bool exchange_in_both(Records& table, Model& model, const std::string& key, const char* text) {
  const Record* found = table.find(Key(key));
  const Record::Ptr old = table.exchange(Key(key), text ? Record::make(key, text, {}) : nullptr);
  const auto expected = model.extract(key);
  if (text) model[key] = text;
  return found == old.get() && table.size() == model.size() &&
         (old ? expected && old->text() == expected.mapped() : !expected);
}

bool holds(const Record& record, std::string_view key, std::string_view text, Deadline deadline) {
  return record.key() == key && record.type() == String::kType && record.text() == text &&
         record.deadline() == deadline;
}

std::string repeated(std::string_view part, int times) {
  std::string text;
  for (; times > 0; --times) text += part;
  return text;
}

}  // namespace

TEST_CASE("a table agrees with a map as it grows and shrinks") {
  std::mt19937 random(1);
  Records table;
  Model model;
  for (const unsigned percent_stored : {90U, 50U, 3U, 70U, 0U}) {
    int disagreements = 0;
    for (int step = 0; step < 20'000; ++step) {
      const std::string key = std::to_string(random() % 2000);
      const std::string text = std::to_string(step);
      const bool store = random() % 100 < percent_stored;
      if (!exchange_in_both(table, model, key, store ? text.c_str() : nullptr)) ++disagreements;
    }
    CHECK(disagreements == 0);
    CHECK((contents_of(table) == model));
    CHECK(table.bytes() <= 64 * (table.size() + 1));
  }
}

TEST_CASE("a table finds keys that all share one home") {
  // So many pass the first buckets that their counts saturate.
  Records table;
  Model model;
  for (int i = 0; model.size() < 600; ++i) {
    const std::string key = std::to_string(i);
    if (Key(key).position() >> 24 == 0xff) REQUIRE(exchange_in_both(table, model, key, "v"));
  }
  while (!model.empty()) {
    REQUIRE(exchange_in_both(table, model, std::string(model.begin()->first), nullptr));
  }
}

TEST_CASE("a table's scan meets each lasting item once across resizes") {
  Records table;
  std::multiset<std::string> lasting;
  for (int i = 0; i < 300; ++i) put(table, *lasting.insert("stays" + std::to_string(i)));

  std::multiset<std::string> seen;
  bool grow = true;
  for (std::uint64_t position = 0; position < Records::kEndPosition; grow = !grow) {
    position = table.scan(position, [&](const Record& record) {
      if (record.key().starts_with("stays")) seen.emplace(record.key());
    });
    for (int i = 0; i < 2000; ++i) {
      const std::string key = std::to_string(i);
      table.exchange(Key(key), grow ? Record::make(key, "", {}) : nullptr);
    }
  }
  CHECK((seen == lasting));
}

TEST_CASE("a table can pick any of its items at random") {
  Records table;
  for (int i = 0; i < 20; ++i) put(table, std::to_string(i));
  std::set<std::string_view> picked;
  for (int i = 0; i < 2000; ++i) picked.insert(table.random().key());
  CHECK(picked.size() == 20);
}

TEST_CASE("a record keeps its key, text and deadline in every layout") {
  const std::string key(GENERATE(0, 31, 32, 126, 127, 128, 70'000), 'k');
  const std::string text(GENERATE(0, 63, 64, 128, 1024, 1025), '\xff');
  const Deadline deadline = GENERATE(Deadline(), Deadline(Instant(1ms)), Deadline(Instant::max()));
  CAPTURE(key.size(), text.size(), deadline.has_value());

  Record::Ptr record = Record::make(key, text, deadline);
  record->touch();
  CHECK(holds(*record, key, text, deadline));
  CHECK(record->idle_time() < test::kPatience);

  const Record::Ptr copy = record->copy("copy");
  const Record::Ptr renamed = record->relabeled("renamed", Instant(5ms));
  CHECK(renamed->value() == record->value());
  record.reset();
  CHECK(holds(*copy, "copy", text, deadline));
  CHECK(holds(*renamed, "renamed", text, Instant(5ms)));
}

TEST_CASE("a record is overwritten in place only if its layout stays") {
  const Record::Ptr record = Record::make("k", "abc", {});
  CHECK_FALSE(record->can_overwrite({Form::text, "abcd"}));
  CHECK_FALSE(record->can_overwrite({Form::set, "xyz"}));
  CHECK(holds(*record, "k", "abc", {}));
  REQUIRE(record->can_overwrite({Form::text, "xyz"}));
  record->overwrite("xyz");
  CHECK(holds(*record, "k", "xyz", {}));
  CHECK_FALSE(Record::make("k", std::make_unique<String>("12345678"), {})
                  ->can_overwrite({Form::text, "87654321"}));
}

TEST_CASE("a string's edits can be undone") {
  String string("hello");
  UndoLog undo;
  String::Editor editor(string, {&undo});
  editor.write(3, "p me");
  const UndoLog::Mark mark = undo.mark();
  editor.write(9, "x");
  editor.write(0, "y");
  CHECK(string.text() == std::string_view("yelp me\0\0x", 10));
  undo.roll_back_to(mark);
  CHECK(string.text() == "help me");
  undo.roll_back_to(0);
  CHECK(string.text() == "hello");
}

TEST_CASE("a partition knows which record expires first") {
  Partition part;
  part.exchange(Key("a"), Record::make("a", "", Instant(30ms)));
  part.exchange(Key("b"), Record::make("b", "", Instant(10ms)));
  part.exchange(Key("c"), Record::make("c", "", {}));
  CHECK(part.soonest()->key() == "b");
  CHECK(part.expiring() == 2);
  part.exchange(Key("b"), Record::make("b", "", {}));
  CHECK(part.soonest()->key() == "a");
  part.exchange(Key("a"), nullptr);
  CHECK(part.soonest() == nullptr);
  CHECK(part.expiring() == 0);
}

TEST_CASE("a partition finds exactly the records that are due, as deadlines move and it resizes") {
  std::mt19937 random(1);
  Partition part;
  std::map<std::string, Instant> model;
  Instant now{};
  for (int step = 0; step < 60'000; ++step) {
    const std::string key = std::to_string(random() % 20'000);
    const Instant deadline = now + std::chrono::milliseconds(random() % 5000);
    Record* const record = part.records().find(Key(key));
    model.erase(key);
    if (step > 30'000 && random() % 8 != 0) {
      part.exchange(Key(key), random() % 8 == 0 ? Record::make(key, "", {}) : nullptr);
    } else if (model[key] = deadline; record != nullptr && record->deadline()) {
      part.move_deadline(Key(key), *record, deadline);
    } else {
      part.exchange(Key(key), Record::make(key, "", deadline));
    }
    if (step % 500 != 499) continue;

    const auto times = std::views::values(model);
    const Instant soonest = std::ranges::min(times);
    now += 100ms;
    REQUIRE((part.find_expired({}, now) != nullptr) == (soonest < now));
    if (random() % 2 == 0) REQUIRE(part.soonest()->deadline() == soonest);
    while (now > part.soonest_deadline()) {
      for (const Record* due : part.take_due(now)) {
        REQUIRE(model.extract(std::string(due->key())).mapped() < now);
        part.exchange(Key(due->key()), nullptr);
      }
    }
    REQUIRE(part.expiring() == model.size());
    REQUIRE(std::ranges::min(times) >= now);
  }
}

TEST_CASE("glob patterns match as in KEYS") {
  struct Case {
    std::string_view pattern;
    std::string_view text;
    bool matches;
  };
  for (const Case& test : std::initializer_list<Case>{
           {"", "", true},        {"", "a", false},          {"*", "", true},
           {"?", "", false},      {"h?llo", "hello", true},  {"h*o", "ho", true},
           {"h*o", "hop", false}, {"*ab*c", "aabxbc", true}, {"a**", "a", true},
           {"A", "a", false},     {"[ae]", "e", true},       {"[^ae]", "e", false},
           {"[a-c]", "b", true},  {"[c-a]", "b", true},      {"[a-c]", "-", false},
           {"[\\]]", "]", true},  {"[]", "a", false},        {"[ab", "b", true},
           {"\\*", "*", true},    {"\\*", "a", false},       {"a\\", "a\\", true},
       }) {
    CAPTURE(test.pattern, test.text);
    CHECK(glob_matches(test.pattern, test.text) == test.matches);
  }
}

// A matcher that recursed, or tried each way to share the text among the stars, would not return.
TEST_CASE("pathological glob patterns are answered") {
  CHECK_FALSE(glob_matches(repeated("a*", 100) + "b", repeated("a", 10'000)));
  CHECK(glob_matches(repeated("*?", 500'000), repeated("a", 500'000)));
  CHECK_FALSE(glob_matches(repeated("*", 1'000'000) + "b", repeated("a", 1'000'000)));
  CHECK_FALSE(glob_matches(repeated("[", 1'000'000), "a"));
}

}  // namespace cairn::storage
