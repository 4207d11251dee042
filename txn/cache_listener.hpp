#pragma once

#include <atomic>
#include <string>
#include <vector>

namespace cairn::txn {

// The keys of which a transaction has made any copy outside the store wrong.
struct Outdated {
  struct Mark {
    std::size_t written = 0;
    std::size_t dropped = 0;
    bool all = false;
  };

  bool any() const { return all || !written.empty() || !dropped.empty(); }
  Mark mark() const { return {written.size(), dropped.size(), all}; }
  void roll_back_to(const Mark& mark) noexcept {
    written.resize(mark.written);
    dropped.resize(mark.dropped);
    all = mark.all;
  }

  std::vector<std::string> written;
  std::vector<std::string> dropped;  // by the server itself
  bool all = false;
};

// Hears of those at commit, under the locks. It must not throw.
class CacheListener {
 public:
  explicit CacheListener(const std::atomic<bool>& wanted) : wanted_(wanted) {}
  virtual ~CacheListener() = default;

  bool is_listening() const { return wanted_.load(std::memory_order_relaxed); }
  virtual void outdated(const Outdated& keys) = 0;

 private:
  const std::atomic<bool>& wanted_;
};

}  // namespace cairn::txn
