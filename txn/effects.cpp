#include "txn/effects.hpp"

#include <limits>

#include "protocol/numbers.hpp"
#include "protocol/request_parser.hpp"

namespace cairn::txn {

void Effects::add(storage::Db db, protocol::Words command) {
  if (db_ != db) {
    resp_.array(2);
    resp_.bulk("SELECT");
    resp_.bulk(protocol::NumberText(std::int64_t{db}).view());
    db_ = db;
  }
  resp_.bulks(command);
  ++count_;
}

void Effects::for_each(std::string_view commands, Visit visit) {
  constexpr protocol::RequestLimits kNoLimits{std::numeric_limits<std::int64_t>::max() / 2};
  protocol::RequestParser parser;
  protocol::ParsedWords parsed;
  parsed.views.reserve(8);
  const std::vector<std::string_view>& words = parsed.views;
  for (storage::Db db = 0; !commands.empty(); parsed.clear()) {
    commands.remove_prefix(parser.parse(commands, kNoLimits, parsed));
    if (words.empty()) throw protocol::ProtocolError("an effect is incomplete");
    if (words[0] == "SELECT") {
      db = static_cast<storage::Db>(protocol::parse_integer(words.back()).value_or(-1));
    } else {
      visit(db, words);
    }
  }
}

void Effects::roll_back_to(const Mark& mark) {
  resp_.rewind(mark.size);
  count_ = mark.count;
  db_ = mark.db;
}

void Effects::clear() {
  constexpr std::size_t kBytesKept = 64 * 1024;
  roll_back_to({});
  resp_.buffer().trim(kBytesKept);
}

}  // namespace cairn::txn
