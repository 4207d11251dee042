#include "txn/effects.hpp"

#include <absl/container/inlined_vector.h>

#include "protocol/numbers.hpp"
#include "protocol/reply_reader.hpp"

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

void Effects::for_each(absl::FunctionRef<void(storage::Db, protocol::Words)> visit) const {
  storage::Db db = 0;
  absl::InlinedVector<std::string_view, 8> words;
  for (protocol::ReplyReader reader(commands()); !reader.done();) {
    words.resize(reader.next().number);
    for (std::string_view& word : words) word = reader.next().text;
    if (words[0] == "SELECT") {
      db = static_cast<storage::Db>(protocol::parse_integer(words[1]).value_or(0));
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
