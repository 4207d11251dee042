#pragma once

#include <atomic>
#include <memory>
#include <utility>

namespace cairn::storage {

// An item for each thread, on cache lines of its own, so that writing to it slows no other thread.
// Anyone may walk all the items, without a lock.
//
//   const PerThread<Tally>::Lease mine = tallies.take();
//   tallies.for_each([&](const Tally& each) { sum += each.count; });
//
// An item lasts as long as the list does. When its lease ends it goes, as it is, to the next taker.
// Any thread may call it.
template <class T>
class PerThread {
  struct Return {
    void operator()(T* /*item*/) const { *is_taken = false; }
    std::atomic<bool>* is_taken;
  };

 public:
  using Lease = std::unique_ptr<T, Return>;

  PerThread() = default;
  PerThread(const PerThread&) = delete;
  PerThread& operator=(const PerThread&) = delete;
  ~PerThread() {
    for (Node* node = newest_; node != nullptr;) delete std::exchange(node, node->older);
  }

  // The arguments are for T's constructor, in case no item is free.
  template <class... Arguments>
  Lease take(Arguments&&... arguments) {
    Node* node = newest_;
    while (node != nullptr && node->is_taken.exchange(true)) node = node->older;
    if (node == nullptr) {
      node = new Node{T(std::forward<Arguments>(arguments)...)};
      while (!newest_.compare_exchange_weak(node->older, node)) {
      }
    }
    return {&node->item, {&node->is_taken}};
  }

  template <class Visit>
  void for_each(const Visit& visit) const {
    for (Node* node = newest_; node != nullptr; node = node->older) visit(node->item);
  }

 private:
  struct alignas(64) Node {
    T item;
    Node* older = nullptr;
    std::atomic<bool> is_taken = true;
  };

  std::atomic<Node*> newest_ = nullptr;
};

}  // namespace cairn::storage
