#include "workload/workload.hpp"

#include <stdexcept>
#include <string>

#include "workload/families.hpp"

namespace cairn::test {
namespace {

const std::map<std::string_view, Generators>& families() {
  static const auto all = make_families();
  return all;
}

Command name_words(std::string_view name) {
  const std::size_t bar = name.find('|');
  if (bar == std::string_view::npos) return command(name);
  return command(name.substr(0, bar), name.substr(bar + 1));
}

}  // namespace

const Generator* find_generator(std::string_view name) {
  for (const auto& [family, generators] : families()) {
    for (const Generator& generator : generators) {
      if (generator.name == name) return &generator;
    }
  }
  return nullptr;
}

std::string_view family_of(const Generator& generator) {
  for (const auto& [family, generators] : families()) {
    for (const Generator& each : generators) {
      if (&each == &generator) return family;
    }
  }
  return {};
}

Command set_encoding_limits(std::uint64_t seed) {
  const bool tight = (seed - 1) % 4 < 2;
  // Cairn packs entries more tightly than Redis, so only a count ends their nodes alike.
  return command("CONFIG", "SET", "stream-node-max-bytes", 0, "stream-node-max-entries",
                 tight ? 4 : 100, "list-max-listpack-size", tight ? 3 : -2,
                 "hash-max-listpack-entries", tight ? 6 : 512, "set-max-intset-entries",
                 tight ? 6 : 512, "zset-max-listpack-entries", tight ? 6 : 128);
}

Workload::Workload(std::uint64_t seed, std::string_view focus, Dialect dialect)
    : dice_(seed, dialect) {
  if (!focus.empty() && !families().contains(focus)) {
    throw std::invalid_argument("no family of generators is called " + std::string(focus));
  }
  for (const auto& [family, generators] : families()) {
    for (const Generator& generator : generators) {
      if (!generator.is_in(dialect)) continue;
      all_.insert(all_.end(), generator.weight, &generator);
      if (family == focus) focus_.insert(focus_.end(), generator.weight, &generator);
    }
  }
}

void Workload::exclude(const std::function<bool(std::string_view)>& unwanted) {
  for (auto* pool : {&focus_, &all_}) {
    std::erase_if(*pool, [&](const Generator* generator) { return unwanted(generator->name); });
  }
}

Workload::Step Workload::next() {
  const auto& pool = !focus_.empty() && dice_.chance(65) ? focus_ : all_;
  return next(*pool[dice_.below(pool.size())]);
}

Workload::Step Workload::next(const Generator& generator) {
  Command arguments = generator.arguments(dice_).words;
  // Bad requests are held to Redis alone: Valkey has its own errors, and lets some of them through.
  if (dice_.dialect() != Dialect::valkey_9 && dice_.chance(5)) spoil(arguments);
  // Redis 7.0 refuses a further word by the command's arity, where later servers expect WITHSCORE.
  const bool is_rank = generator.name == "zrank" || generator.name == "zrevrank";
  if (is_rank && !dice_.is_newer() && arguments.size() > 2) arguments.resize(2);
  return {command(name_words(generator.name), arguments), &generator, dice_.dialect()};
}

void fill_randomly(Client& client, std::uint64_t seed, int commands, Dialect dialect) {
  Workload workload(seed, {}, dialect);
  fill_randomly(client, workload, commands);
}

void fill_randomly(Client& client, Workload& workload, int commands) {
  workload.exclude([](std::string_view name) { return name.starts_with("flush"); });
  for (int sent = 0; sent < commands; sent += 10) {
    std::vector<Command> batch{{"MULTI"}};
    while (batch.size() <= 5) batch.push_back(workload.next().words);
    batch.push_back({"EXEC"});
    while (batch.size() <= 11) batch.push_back(workload.next().words);
    client.pipeline(batch);
  }
  client("SELECT", 0);
}

void Workload::spoil(Command& arguments) {
  const std::string junk = dice_.one_of({"junk", "", "1.5x", "9e999"}).words[0];
  if (arguments.empty() || dice_.chance(25)) {
    arguments.push_back(junk);
  } else if (dice_.chance(33)) {
    arguments.pop_back();
  } else {
    arguments[dice_.below(arguments.size())] = junk;
  }
}

}  // namespace cairn::test
