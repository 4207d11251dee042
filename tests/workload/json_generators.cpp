#include <fmt/core.h>

#include "workload/families.hpp"

namespace cairn::test {
namespace {

// Few names, so that paths often match. Now and then a value outgrows its packed form.
std::string json_text(Dice& d, int depth) {
  const std::size_t kind = d.below(depth > 0 ? 9 : 4);
  if (kind == 0) return d.one_of({"null", "true", "false", "true"}).words[0];
  if (kind == 1) return d.one_of({0, 7, -3, "2.5", "1e300", "9223372036854775807"}).words[0];
  if (kind == 2) return std::to_string(d.between(-5, 20));
  if (kind == 3) return '"' + std::string(d.chance(5) ? 2500 : d.below(4), 'x') + R"(\n")";
  const bool is_object = kind >= 7;
  const bool is_long = d.chance(6);
  std::string text;
  for (std::size_t left = is_long ? 400 : d.below(4); left > 0; --left) {
    const std::string name = left < 4 ? std::string(1, "abcd"[left - 1]) : std::to_string(left);
    text += (text.empty() ? "" : ",") + (is_object ? '"' + name + "\":" : "");
    text += left < 4 ? json_text(d, depth - 1) : std::to_string(left);
  }
  return is_object ? '{' + text + '}' : '[' + text + ']';
}

Phrase json_path(Dice& d) {
  std::string path = d.chance(80) ? "$" : "";
  for (std::int64_t left = d.between(path.empty() ? 1 : 0, 2); left > 0; --left) {
    path += d.one_of({".a", ".b", ".c", "..a", "..b", ".*", "..*", "[0]", "[-1]", "[1:3]", "[0,0]",
                      "['a','b']", "[?(@>3)]", "[?(@.a)]"})
                .words[0];
  }
  return path;
}

Phrase json_key(Dice& d) {
  return d.key("json");
}

Phrase json_place(Dice& d) {
  return {json_key(d), json_path(d)};
}

Phrase json_place_and_value(Dice& d) {
  if (d.chance(50)) return {json_place(d), json_text(d, 2)};
  return {json_key(d), "$",
          fmt::format(R"({{"a":{},"b":{},"c":[1,true,"s",{{"a":[]}}]}})", json_text(d, 3),
                      json_text(d, 2))};
}

Phrase json_values(Dice& d) {
  return d.several([&]() -> Phrase { return json_text(d, 1); });
}

Phrase json_place_and_number(Dice& d) {
  return {json_place(d), d.one_of({1, -2, 0, "0.5", "1e308"})};
}

Phrase json_key_and_any_path(Dice& d) {
  return {json_key(d), d.maybe(json_path(d), 85)};
}

}  // namespace

Generators json_generators() {
  Generators generators{
      {"json.set",
       [](Dice& d) -> Phrase {
         return {json_place_and_value(d), d.maybe(d.one_of({"NX", "XX"}), 15)};
       },
       Match::exact, 80},
      {"json.mset", [](Dice& d) { return d.few([&] { return json_place_and_value(d); }); }},
      {"json.merge", json_place_and_value},
      {"json.del", json_key_and_any_path},
      {"json.forget", json_place},
      {"json.clear", json_key_and_any_path},
      {"json.numincrby", json_place_and_number},
      {"json.nummultby", json_place_and_number},
      {"json.toggle", json_place},
      {"json.strappend", [](Dice& d) -> Phrase { return {json_place(d), R"("more\"")"}; }},
      {"json.arrappend", [](Dice& d) -> Phrase { return {json_place(d), json_values(d)}; }},
      {"json.arrinsert",
       [](Dice& d) -> Phrase { return {json_place(d), d.between(-2, 2), json_values(d)}; }},
      {"json.arrtrim", [](Dice& d) -> Phrase { return {json_place(d), d.index(), d.index()}; }},
      {"json.arrpop", [](Dice& d) -> Phrase { return {json_place(d), d.maybe(d.index(), 50)}; }},
      {"json.arrindex", [](Dice& d) -> Phrase { return {json_place(d), json_text(d, 0)}; }},
      {"json.get",
       [](Dice& d) -> Phrase {
         return {json_key(d), d.maybe({"INDENT", " "}), d.few([&] { return json_path(d); })};
       }},
      {"json.mget", [](Dice& d) -> Phrase { return {json_key(d), json_place(d)}; }},
  };
  for (const char* name :
       {"json.type", "json.resp", "json.strlen", "json.arrlen", "json.objlen", "json.objkeys"})
    generators.push_back({name, json_key_and_any_path, Match::exact, 5});
  return only_in_cairn(std::move(generators));
}

}  // namespace cairn::test
