#pragma once

#include <chrono>

namespace cairn::test {

// How long to wait for what must happen. Only a failing test waits this long, so it is sized for
// a sanitized server on a busy machine.
inline constexpr std::chrono::milliseconds kPatience{30'000};

void sleep_for(std::chrono::milliseconds duration);

// Polls until the condition holds, and returns false if it never does.
//
//   CHECK(eventually([&] { return client("DBSIZE") == 0; }));
[[nodiscard]] bool eventually(auto condition, std::chrono::milliseconds timeout = kPatience) {
  const auto deadline = std::chrono::steady_clock::now() + timeout;
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    sleep_for(std::chrono::milliseconds(2));
  }
  return true;
}

}  // namespace cairn::test
