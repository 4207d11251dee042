#include "txn/effects.hpp"

#include "protocol/numbers.hpp"

namespace cairn::txn {

void Effects::add(storage::Db db, protocol::Words command) {
  if (db_ != db) {
    resp_.array(2);
    resp_.bulk("SELECT");
    resp_.bulk(protocol::NumberText(std::int64_t{db}).view());
    db_ = db;
  }
  resp_.bulks(command);
}

void Effects::roll_back_to(const Mark& mark) {
  resp_.rewind(mark.size);
  db_ = mark.db;
}

void Effects::clear() {
  constexpr std::size_t kBytesKept = 64 * 1024;
  roll_back_to({});
  resp_.buffer().trim(kBytesKept);
}

}  // namespace cairn::txn
