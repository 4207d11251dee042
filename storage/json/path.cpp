#include "storage/json/path.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <limits>
#include <utility>

#include <fmt/core.h>

#include "protocol/error.hpp"
#include "storage/json/parser.hpp"
#include "storage/json/scalar.hpp"

namespace cairn::storage::json {
namespace {

using ByteSet = std::array<bool, 256>;

constexpr ByteSet control_bytes_and(std::string_view others) {
  ByteSet set{};
  std::fill_n(set.begin(), ' ', true);
  for (const unsigned char byte : others) set.at(byte) = true;
  return set;
}

// What ends a name that has no quotes.
constexpr ByteSet kEndsName = control_bytes_and(" .[]()*?,'\"\\");
constexpr ByteSet kEndsNameInFilter = control_bytes_and(" .[]()*?,'\"\\=!<>&|+/%");

}  // namespace

class Path::Parser {
 public:
  explicit Parser(Path& path) : path_(path), rest_(path.text_) {}

  void read_path() {
    if (!path_.is_legacy_) {
      take("$");
    } else if (rest_ == ".") {
      return;
    } else if (!rest_.starts_with('.') && !rest_.starts_with('[')) {
      path_.selectors_.push_back(read_dotted());
    }
    read_segments(path_.selectors_);
    skip_spaces();
    if (!rest_.empty()) fail("'.' or '['");
  }

 private:
  using Picks = Selector::Picks;
  using Test = Condition::Test;

  [[noreturn]] void fail(std::string_view expected) const {
    throw protocol::CommandError(
        fmt::format("ERR Error occurred on position {} of the JSON path: expected {}",
                    path_.text_.size() - rest_.size() + 1, expected));
  }

  bool take(std::string_view token) {
    if (!rest_.starts_with(token)) return false;
    rest_.remove_prefix(token.size());
    return true;
  }
  void skip_spaces() {
    while (rest_.starts_with(' ') || rest_.starts_with('\t') || rest_.starts_with('\n'))
      rest_.remove_prefix(1);
  }
  bool take_after_spaces(std::string_view token) {
    skip_spaces();
    return take(token);
  }
  std::string_view take_until(const ByteSet& ends) {
    const auto* end = std::ranges::find_if(rest_, [&](unsigned char byte) { return ends[byte]; });
    const std::string_view word(rest_.begin(), end);
    rest_.remove_prefix(word.size());
    return word;
  }

  void read_segments(Selectors& out) {
    while (true) {
      const bool descends = take("..");
      const bool is_dotted = descends || take(".");
      const std::size_t first = out.size();
      if (take("[")) {
        read_bracketed(out);
      } else if (is_dotted) {
        out.push_back(read_dotted());
      } else {
        return;
      }
      out[first].descends = descends;
    }
  }

  Selector read_dotted() {
    if (take("*")) return {.picks = Picks::all};
    const std::string_view name = take_until(nesting_ > 0 ? kEndsNameInFilter : kEndsName);
    if (name.empty()) fail("a name or '*'");
    return {.picks = Picks::name, .name = name};
  }

  void read_bracketed(Selectors& out) {
    out.push_back(read_selector());
    while (take_after_spaces(",")) out.emplace_back(read_selector()).joins_previous = true;
    if (!take("]")) fail("',' or ']'");
  }

  Selector read_selector() {
    if (take_after_spaces("*")) return {.picks = Picks::all};
    if (take("?")) return {.picks = Picks::filter, .filter = &nested(&Parser::read_any_of)};
    if (is_at_quote()) return {.picks = Picks::name, .name = read_quoted()};
    const auto start = read_integer();
    if (!take_after_spaces(":")) {
      if (!start) fail("an index, a slice, a quoted name, '*' or a filter");
      return {.picks = Picks::index, .start = *start};
    }
    const auto end = read_integer();
    const std::int64_t step = take_after_spaces(":") ? read_integer().value_or(1) : 1;
    if (step <= 0) fail("a step of 1 or more");
    return {.picks = Picks::slice,
            .start = start.value_or(0),
            .end = end.value_or(std::numeric_limits<std::int64_t>::max()),
            .step = step};
  }

  std::optional<std::int64_t> read_integer() {
    skip_spaces();
    std::int64_t number = 0;
    const auto [end, error] = std::from_chars(rest_.begin(), rest_.end(), number);
    if (end == rest_.begin()) return std::nullopt;
    if (error != std::errc()) fail("an integer of 64 bits");
    rest_.remove_prefix(end - rest_.begin());
    return number;
  }

  bool is_at_quote() const { return rest_.starts_with('"') || rest_.starts_with('\''); }

  // Gives the text escaped as a document has it.
  std::string_view read_quoted() {
    std::size_t end = 1;
    while (end < rest_.size() && rest_[end] != rest_[0]) end += rest_[end] == '\\' ? 2 : 1;
    if (end >= rest_.size()) fail("a closing quote for this string");
    const std::string_view inside = rest_.substr(1, end - 1);
    std::string scratch;
    const bool is_plain = escape(inside, scratch).size() == inside.size();
    const std::string_view text = is_plain ? inside : rewrite(inside);
    rest_.remove_prefix(end + 1);
    return text;
  }

  // A backslash that starts none of JSON's escapes stays, since patterns are full of those.
  std::string_view rewrite(std::string_view inside) {
    constexpr std::string_view kEscapable = "\"\\/bfnrtu";
    std::string json = "\"";
    std::string scratch;
    for (std::size_t at = 0; at < inside.size(); ++at) {
      const bool is_escape = inside[at] == '\\';
      if (is_escape && inside[at + 1] == '\'') continue;
      if (is_escape && kEscapable.find(inside[at + 1]) != std::string_view::npos) {
        json += inside.substr(at++, 2);
      } else {
        json += escape(inside.substr(at, 1), scratch);
      }
    }
    const OwnedItem string = read_literal(json += '"', "a string of valid UTF-8 and escapes");
    return path_.rewritten_names_.emplace_front(escaped_text_of(string, scratch));
  }

  OwnedItem read_literal(std::string_view json, std::string_view expected) const {
    try {
      return parse(json).value;
    } catch (const protocol::CommandError&) {
      fail(expected);
    }
  }

  const Condition& nested(const Condition& (Parser::*read)()) {
    if (++nesting_ > kMaxPathNesting)
      fail(fmt::format("at most {} levels of nesting in filters", kMaxPathNesting));
    const Condition& condition = (this->*read)();
    --nesting_;
    return condition;
  }

  const Condition& read_any_of() { return read_chain("||", Test::any_of, &Parser::read_all_of); }
  const Condition& read_all_of() { return read_chain("&&", Test::all_of, &Parser::read_term); }

  const Condition& read_chain(std::string_view sign, Test test,
                              const Condition& (Parser::*read_part)()) {
    std::vector<const Condition*> parts{&(this->*read_part)()};
    while (take_after_spaces(sign)) parts.push_back(&(this->*read_part)());
    if (parts.size() == 1) return *parts[0];
    return path_.conditions_.emplace_front(Condition{test, std::move(parts)});
  }

  const Condition& read_term() {
    constexpr std::pair<std::string_view, Test> kSigns[] = {
        {"==", Test::equal},    {"!=", Test::unequal}, {"=~", Test::matches}, {"<=", Test::at_most},
        {">=", Test::at_least}, {"<", Test::less},     {">", Test::greater},
    };
    if (take_after_spaces("!"))
      return path_.conditions_.emplace_front(
          Condition{Test::none_of, {&nested(&Parser::read_term)}});
    if (take("(")) {
      const Condition& inside = nested(&Parser::read_any_of);
      if (!take_after_spaces(")")) fail("')'");
      return inside;
    }
    Condition& condition = path_.conditions_.emplace_front(Condition{.left = read_operand()});
    for (const auto& [sign, test] : kSigns) {
      if (!take_after_spaces(sign)) continue;
      condition.test = test;
      condition.right = read_operand();
      break;
    }
    return condition;
  }

  Operand read_operand() {
    Operand operand{.is_from_root = take_after_spaces("$")};
    if (operand.is_from_root || take("@")) {
      read_segments(operand.selectors);
    } else if (is_at_quote()) {
      operand.literal = make_string(read_quoted());
    } else {
      constexpr ByteSet kEndsLiteral = control_bytes_and(" [](){},=!<>&|");
      operand.literal = read_literal(take_until(kEndsLiteral), "'@', '$' or a literal before this");
    }
    return operand;
  }

  Path& path_;
  std::string_view rest_;
  std::size_t nesting_ = 0;
};

Path::Path(std::string_view text) : text_(text), is_legacy_(is_legacy_path(text)) {
  if (text.size() > kMaxPathBytes) {
    throw protocol::CommandError(
        fmt::format("ERR a JSON path may have at most {} bytes", kMaxPathBytes));
  }
  // A name in it may become a member's.
  if (!is_utf8(text)) throw protocol::CommandError("ERR a JSON path must be UTF-8");
  Parser(*this).read_path();
}

bool Path::is_static() const {
  return std::ranges::all_of(selectors_, [](const Selector& selector) {
    return selector.picks <= Selector::Picks::index && !selector.descends &&
           !selector.joins_previous;
  });
}

}  // namespace cairn::storage::json
