// Documents whose arrays, objects and strings are trees, against plain containers as the model.

#include <fmt/format.h>

#include "support/test.hpp"
#include "workload/dice.hpp"

namespace cairn::test {
namespace {

class ModelledDocument {
 public:
  explicit ModelledDocument(std::uint64_t seed) : dice_(seed) {}

  // `growth` is the chance, in percent, of a write that adds.
  Command write(int growth) {
    const bool grows = dice_.chance(growth);
    if (dice_.chance(10)) return append_to_string();
    if (dice_.chance(50)) return grows || members_.empty() ? set_member() : remove_member();
    return grows || elements_.empty() ? insert_elements() : remove_elements();
  }

  std::string text() const {
    std::vector<std::string> members;
    members.reserve(members_.size());
    for (const auto& [name, value] : members_)
      members.push_back(fmt::format("\"{}\":{}", name, value));
    return fmt::format(R"({{"in":{{"a":[{}],"o":{{{}}},"s":"{}"}}}})", fmt::join(elements_, ","),
                       fmt::join(members, ","), string_);
  }
  std::size_t string_length() const { return string_.size() / 3 * 2; }

 private:
  std::string value() {
    if (dice_.chance(97)) return std::to_string(dice_.between(0, 1'000'000));
    return dice_.chance(50) ? '"' + std::string(dice_.below(3000), 'v') + '"'
                            : fmt::format("[{}]", fmt::join(std::vector(dice_.below(900), 1), ","));
  }

  Command append_to_string() {
    std::string more;
    for (std::size_t left = dice_.below(dice_.chance(10) ? 2000 : 9); left > 0; --left)
      more += "s\\n";
    string_ += more;
    return {"JSON.STRAPPEND", "k", "in.s", '"' + more + '"'};
  }

  Command set_member() {
    const std::string name = fmt::format("m{:0{}}", dice_.below(5000), dice_.chance(1) ? 700 : 1);
    auto place = std::ranges::find(members_, name, &Member::first);
    if (place == members_.end()) place = members_.emplace(place, name, "");
    return {"JSON.SET", "k", "$.in.o." + name, place->second = value()};
  }

  Command remove_member() {
    const auto place = members_.begin() + dice_.between(0, std::ssize(members_) - 1);
    Command request{"JSON.DEL", "k", "$.in.o." + place->first};
    members_.erase(place);
    return request;
  }

  Command insert_elements() {
    const std::int64_t size = std::ssize(elements_);
    const std::int64_t at = dice_.chance(50) ? dice_.between(0, size) : dice_.between(0, 1) * size;
    Command added(dice_.chance(5) ? 1 + dice_.below(800) : 1);
    std::ranges::generate(added, [this] { return value(); });
    elements_.insert(elements_.begin() + at, added.begin(), added.end());
    return command("JSON.ARRINSERT", "k", "in.a", at, added);
  }

  Command remove_elements() {
    const std::int64_t at = dice_.between(0, std::ssize(elements_) - 1);
    if (dice_.chance(30))
      return {"JSON.SET", "k", fmt::format("in.a[{}]", at), elements_[at] = value()};
    if (dice_.chance(95)) {
      elements_.erase(elements_.begin() + at);
      return command("JSON.ARRPOP", "k", "in.a", at);
    }
    const std::int64_t last = std::ssize(elements_) - 1 - (at / 9);
    elements_ = Command(elements_.begin() + at / 7, elements_.begin() + last + 1);
    return command("JSON.ARRTRIM", "k", "in.a", at / 7, last);
  }

  using Member = std::pair<std::string, std::string>;

  Dice dice_;
  Command elements_;
  std::vector<Member> members_;
  std::string string_;
};

std::string many_entries(int count, bool has_names) {
  std::string text;
  for (int i = 0; i < count; ++i)
    text += has_names ? fmt::format("\"m{}\":{},", i, i) : fmt::format("{},", i);
  text.pop_back();
  return has_names ? '{' + text + '}' : '[' + text + ']';
}

}  // namespace

TEST_CASE("a JSON document that grows large and shrinks again agrees with a model") {
  const ServerProcess server;
  Client client = server.client();
  ModelledDocument model(GENERATE(range(0, from_environment("TEST_SEEDS", 1))));
  client("JSON.SET", "k", "$", model.text());
  for (int round = 0; round < 30; ++round) {
    const std::string before = model.text();
    client("COPY", "k", "copy", "REPLACE");
    std::vector<Command> writes(300);
    std::ranges::generate(writes, [&] { return model.write(round < 10 ? 85 : 5); });
    REQUIRE(std::ranges::none_of(client.pipeline(writes), &Value::is_error));
    REQUIRE((client("JSON.GET", "k").text == model.text()));
    REQUIRE((client("JSON.GET", "copy").text == before));
    REQUIRE(client("JSON.STRLEN", "k", "in.s") == model.string_length());
    if (round % 7 == 6) client("RESTORE", "k", 0, client("DUMP", "k").text, "REPLACE");
  }
}

TEST_CASE("an edit among a million JSON entries, and its undo, keep little memory",
          "[no-sanitizer]") {
  const ServerProcess server;
  Client client = server.client();
  constexpr int kEntries = 1'000'000;
  const std::string text =
      fmt::format(R"({{"a":{},"o":{},"s":"{}"}})", many_entries(kEntries, false),
                  many_entries(kEntries, true), std::string(10 * kEntries, 's'));
  client("JSON.SET", "k", "$", text);
  CHECK(client("MEMORY", "USAGE", "k").integer() < 2 * std::ssize(text));
  CHECK(client("JSON.GET", "k", "$.a[?(@ > 999997)]", "o.m765432") ==
        R"({"$.a[?(@ > 999997)]":[999998,999999],"o.m765432":[765432]})");

  std::vector<Command> requests{{"TXN", "AUTOROLLBACK", "ON"}, {"MULTI"}, {"INFO", "memory"}};
  for (int i = 0; i < 100; ++i) {
    requests.insert(requests.end(), {command("JSON.ARRINSERT", "k", "a", 5000 * i, i),
                                     command("JSON.DEL", "k", fmt::format("o.m{}", 5000 * i)),
                                     command("JSON.STRAPPEND", "k", "s", "\"more\"")});
  }
  std::vector<Command> failing = requests;
  failing.insert(failing.end(), {{"GET", "k"}, {"EXEC"}});
  CHECK_THAT(client.pipeline(failing).back(), IsError("EXECABORT"));
  CHECK((client("JSON.GET", "k").text == text));

  requests.insert(requests.end(), {{"INFO", "memory"}, {"EXEC"}});
  const Value replies = client.pipeline(requests).back();
  const auto used = [](const Value& info) {
    return std::stoll(info.text.substr(info.text.find("used_memory:") + sizeof "used_memory"));
  };
  CHECK(used(replies.items.back()) - used(replies[0]) < 300 * 10'000);
}

}  // namespace cairn::test
