#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <utility>

namespace cairn::txn {

// A value that every thread reads all the time and that changes rarely, all or nothing.
//
//   settings.update([](Settings& next) { next.timeout = 5s; });  // a throw changes nothing
//
//   Published<Settings>::Cache mine(settings);  // one a thread
//   mine.refresh();                             // one load, unless there is news
//   use(mine->timeout);
//
// Any thread may call Published; a Cache belongs to one.
template <class T>
class Published {
 public:
  class Cache {
   public:
    explicit Cache(const Published& source) : source_(source) { refresh(); }

    // Until the next refresh, the value and all that it owns stay as they are. Returns whether
    // there was news.
    bool refresh() {
      const auto generation = source_.generation_.load(std::memory_order_acquire);
      if (generation == generation_) return false;
      value_ = source_.get();
      generation_ = generation;
      return true;
    }

    // For a thread that goes idle, and should not keep an old value alive. Refresh before any use.
    void release() {
      value_.reset();
      generation_ = 0;
    }

    const T& operator*() const { return *value_; }
    const T* operator->() const { return value_.get(); }

   private:
    const Published& source_;
    std::shared_ptr<const T> value_;
    std::uint64_t generation_ = 0;
  };

  explicit Published(T value = {}) : value_(std::make_shared<const T>(std::move(value))) {}

  std::shared_ptr<const T> get() const {
    const std::lock_guard lock(value_mutex_);
    return value_;
  }

  template <class Change>
  void update(const Change& change) {
    const std::lock_guard updating(update_mutex_);
    auto next = std::make_shared<T>(*get());
    change(*next);
    set(std::move(next));
  }

  // For a value whose writers keep each other out.
  void set(std::shared_ptr<const T> next) {
    const std::lock_guard lock(value_mutex_);
    value_.swap(next);  // so that the old one is destroyed without the lock
    generation_.fetch_add(1, std::memory_order_release);
  }

  // Shows `look` the value, with no update under way.
  template <class Look>
  void inspect(const Look& look) const {
    const std::lock_guard updating(update_mutex_);
    look(*get());
  }

  // The same, or nothing if one is.
  template <class Look>
  void try_inspect(const Look& look) const {
    if (const std::unique_lock updating(update_mutex_, std::try_to_lock); updating) look(*get());
  }

 private:
  mutable std::mutex update_mutex_;
  mutable std::mutex value_mutex_;
  std::shared_ptr<const T> value_;
  std::atomic<std::uint64_t> generation_ = 1;
};

}  // namespace cairn::txn
