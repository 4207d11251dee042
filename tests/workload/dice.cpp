#include "workload/dice.hpp"

#include <array>
#include <limits>

namespace cairn::test {
namespace {

using Limits = std::numeric_limits<std::int64_t>;

constexpr std::array<std::string_view, 6> kTypes{"string", "list", "set", "zset", "hash", "stream"};
constexpr std::size_t kKeysPerType = 4;

std::string key_name(std::string_view type, std::size_t number) {
  // One in each pool is too long for a compact record.
  return std::string(type) + ':' + std::to_string(number) + std::string(number == 0 ? 32 : 0, '_');
}

Phrase repeated(std::int64_t times, const std::function<Phrase()>& make) {
  Phrase all;
  for (; times > 0; --times) append(all.words, make().words);
  return all;
}

}  // namespace

Phrase::Phrase(std::initializer_list<Phrase> parts) {
  for (const Phrase& part : parts) append(words, part.words);
}

// SplitMix64. The distributions of <random> differ between standard libraries.
std::uint64_t Dice::next() {
  std::uint64_t bits = state_ += 0x9e3779b97f4a7c15;
  bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
  return bits ^ (bits >> 31);
}

std::size_t Dice::below(std::size_t bound) {
  return next() % bound;
}

std::int64_t Dice::between(std::int64_t min, std::int64_t max) {
  return min + static_cast<std::int64_t>(below(max - min + 1));
}

Phrase Dice::one_of(std::initializer_list<Phrase> choices) {
  return std::data(choices)[below(choices.size())];
}

Phrase Dice::maybe(const Phrase& phrase, int percent) {
  return chance(percent) ? phrase : Phrase();
}

Phrase Dice::several(const std::function<Phrase()>& make) {
  return chance(3) ? repeated(between(50, 700), make) : few(make);
}

Phrase Dice::few(const std::function<Phrase()>& make) {
  return repeated(between(1, 3), make);
}

Phrase Dice::counted(const std::function<Phrase()>& make) {
  const Phrase items = few(make);
  return {chance(95) ? items.words.size() : below(5), items};
}

std::string Dice::key(std::string_view type) {
  return chance(8) ? any_key() : key_name(type, below(kKeysPerType));
}

std::string Dice::any_key() {
  if (dialect_ == Dialect::cairn && chance(50))
    return key_name(one_of({"json", "bloom", "histogram"}).words[0], below(kKeysPerType));
  const std::string_view type = kTypes[below(kTypes.size())];
  return key_name(type, below(kKeysPerType));
}

Phrase Dice::database() {
  return chance(90) ? between(0, 1) : one_of({15, 16, -1, Limits::max()});
}

Phrase Dice::pattern() {
  if (chance(30)) return "*";
  std::string pattern;
  for (const std::string& part : few([&] {
                                   return one_of({"*", "*", "*?", "s*", "m", "1", ":", "[0-2]",
                                                  "[^a-r]", "[3-1", "\\m", "["});
                                 }).words) {
    pattern += part;
  }
  return pattern;
}

std::string Dice::member() {
  const std::size_t number = below(chance(65) ? 12 : 1000);
  if (number == 999) return std::string(100, 'm');
  if (number == 11) return "";
  return (number % 3 == 0 ? "" : "m") + std::to_string(number);
}

std::string Dice::value() {
  if (chance(30)) return integer().words[0];
  if (chance(10)) return real().words[0];
  if (chance(5)) return {"\r\0\n\xff", 4};
  if (chance(3)) return letters(between(1000, 3000));
  return letters(chance(15) ? between(40, 140) : between(0, 8));
}

Phrase Dice::integer() {
  if (chance(90)) return between(-20, 20);
  return one_of({Limits::max(), Limits::min(), Limits::max() - 3, 70'000, -5'000'000'000, "007",
                 "-0", "+1", " 1", "9223372036854775808"});
}

Phrase Dice::real() {
  if (chance(40)) return between(-20, 20);
  if (chance(80)) return std::to_string(static_cast<double>(between(-400, 400)) / 20);
  const char* sixteen = dialect_ == Dialect::valkey_9 ? "16" : "0x10";  // Valkey reads no hex
  return one_of({"inf", "-inf", "nan", "1e30", "-3.5e-7", "1e5000", sixteen, "+.5", "1 ", "1e"});
}

Phrase Dice::index() {
  if (chance(80)) return between(-8, 8);
  return chance(80) ? between(-300, 300) : one_of({Limits::max(), Limits::min()});
}

Phrase Dice::count() {
  if (chance(85)) return between(1, 5);
  return one_of({0, 0, -1, 30, 300, Limits::max()});
}

Phrase Dice::sample_size() {
  if (chance(80)) return between(-8, 8);
  return one_of({between(-300, 300), Limits::max(), Limits::min()});
}

Phrase Dice::timeout() {
  return chance(95) ? "0.001" : one_of({-1, "soon"});
}

// Two of these are almost never so close that the clock decides which ends first.
Phrase Dice::relative_time(std::int64_t units_a_second) {
  if (chance(85)) return between(100'000, 2'000'000'000) * units_a_second;
  return one_of({0, -1, Limits::max(), Limits::min()});
}

Phrase Dice::absolute_time(std::int64_t units_a_second) {
  constexpr std::int64_t kYear3000 = 32'503'680'000;
  if (chance(85)) return (kYear3000 + between(0, 3) * 100'000) * units_a_second;
  return one_of({0, -1, 1, 1'000'000, Limits::max(), Limits::min()});
}

std::string Dice::letters(std::size_t size) {
  std::string text(size, ' ');
  for (char& letter : text) letter = static_cast<char>(between('a', 'd'));
  return text;
}

}  // namespace cairn::test
