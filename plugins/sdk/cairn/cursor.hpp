#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include <cairn/read_api.hpp>

namespace cairn {

// Walks through the results of SCAN, HSCAN, SSCAN or ZSCAN, a page at a time and in bounded memory.
//
//   for (auto keys = db.scan("user:*"); const auto key = keys.next();) use(*key);
//
// HSCAN and ZSCAN give each name and then its value. A cursor that was made in a scope closes when
// that scope commits, rolls back or is left: next() then throws ITERCLOSED.
class Cursor {
 public:
  // `command` is the words before the cursor, such as {"HSCAN", key}.
  Cursor(cairn_call* call, std::vector<std::string> command, Slice pattern)
      : call_(call),
        epoch_(call->host->scope_epoch(call)),
        position_(command.size()),
        request_(std::move(command)) {
    request_.insert(request_.end(), {"0", "MATCH", std::string(pattern), "COUNT", "100"});
  }

  std::optional<std::string> next() {
    if (epoch_ != 0 && epoch_ != call_->host->scope_epoch(call_)) {
      throw Error("ITERCLOSED", "the cursor is from before the scope's last commit or rollback");
    }
    while (page_.empty() && !finished_) fetch();
    if (page_.empty()) return std::nullopt;
    std::string word = std::move(page_.front());
    page_.pop_front();
    return word;
  }

 private:
  void fetch() {
    ReadApi db(call_);
    const std::size_t start = db.offset();
    const Result result = db.call_words(request_);
    request_[position_] = result[0].string();
    finished_ = request_[position_] == "0";
    for (const Result word : result[1]) page_.emplace_back(word.string());
    db.reset(start);
  }

  cairn_call* call_;
  std::uint64_t epoch_;
  std::size_t position_;  // of the cursor in the request
  std::vector<std::string> request_;
  std::deque<std::string> page_;
  bool finished_ = false;
};

}  // namespace cairn
