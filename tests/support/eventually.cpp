#include "support/eventually.hpp"

#include <thread>

namespace cairn::test {

void sleep_for(std::chrono::milliseconds duration) {
  std::this_thread::sleep_for(duration);
}

}  // namespace cairn::test
