#include "workload/history.hpp"

#include <algorithm>
#include <set>

namespace cairn::test {
namespace {

class Checker {
 public:
  Checker(const std::vector<ListTransaction>& history, const Lists& lists)
      : history_(history), lists_(lists), followers_(history.size()) {}

  std::string run() {
    for (std::size_t txn = 0; txn < history_.size(); ++txn) {
      for (const ListAccess& access : history_[txn].accesses) {
        if (history_[txn].committed && !access.appended.empty()) writers_[access.appended] = txn;
      }
    }
    std::string found = check_lists();
    for (std::size_t txn = 0; txn < history_.size() && found.empty(); ++txn)
      found = check_reads(txn);
    return found.empty() && has_cycle() ? "dependency cycle" : found;
  }

 private:
  std::string check_lists() {
    std::set<std::string> present;
    for (const auto& [key, values] : lists_) {
      for (std::size_t i = 0; i < values.size(); ++i) {
        if (!writers_.contains(values[i])) return "aborted write: " + values[i];
        if (!present.insert(values[i]).second) return "repeated write: " + values[i];
        if (i > 0) order(writers_[values[i - 1]], writers_[values[i]]);
      }
    }
    for (const auto& [value, writer] : writers_) {
      if (!present.contains(value)) return "lost write: " + value;
    }
    return {};
  }

  // A read comes after the last append that it saw, and before the first that it did not.
  std::string check_reads(std::size_t txn) {
    if (!history_[txn].committed) return {};
    for (const auto& [key, appended, seen] : history_[txn].accesses) {
      if (!appended.empty()) continue;
      const std::vector<std::string>& values = lists_.at(key);
      if (const auto odd = std::ranges::mismatch(seen, values).in1; odd != seen.end()) {
        return (writers_.contains(*odd) ? "read out of order: " : "aborted read: ") + *odd;
      }
      if (!seen.empty()) order(writers_[seen.back()], txn);
      if (seen.size() < values.size()) order(txn, writers_[values[seen.size()]]);
    }
    return {};
  }

  void order(std::size_t first, std::size_t second) {
    if (first != second) followers_[first].push_back(second);
  }

  // Takes away those that wait for nothing, until none is left or none can go.
  bool has_cycle() const {
    std::vector<int> waits(history_.size());
    for (const auto& followers : followers_) {
      for (const std::size_t follower : followers) ++waits[follower];
    }
    std::vector<std::size_t> free;
    for (std::size_t txn = 0; txn < waits.size(); ++txn) {
      if (waits[txn] == 0) free.push_back(txn);
    }
    for (std::size_t i = 0; i < free.size(); ++i) {
      for (const std::size_t follower : followers_[free[i]]) {
        if (--waits[follower] == 0) free.push_back(follower);
      }
    }
    return free.size() < history_.size();
  }

  const std::vector<ListTransaction>& history_;
  const Lists& lists_;
  std::map<std::string, std::size_t> writers_;  // of the committed values
  std::vector<std::vector<std::size_t>> followers_;
};

}  // namespace

std::string find_anomaly(const std::vector<ListTransaction>& history, const Lists& lists) {
  return Checker(history, lists).run();
}

}  // namespace cairn::test
