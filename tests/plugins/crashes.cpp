// CRASH how: ends the server in one of the ways that a faulty plugin can.

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <csignal>
#include <cstddef>
#include <cstdlib>
#include <exception>
#include <fstream>
#include <new>
#include <stdexcept>
#include <string>
#include <thread>

#include <cairn/plugin.hpp>

namespace {

void write_to_nowhere() {
  int* volatile nowhere = nullptr;
  *nowhere = 1;
}

int recurse(int depth) {
  volatile char frame[512] = {};
  return depth < 0 ? 0 : recurse(depth + 1) + frame[0];
}

void read_past_end_of_file() {
  const void* page = mmap(nullptr, 1, PROT_READ, MAP_SHARED, memfd_create("empty", 0), 0);
  [[maybe_unused]] const char first = *static_cast<const volatile char*>(page);
}

struct OutOfMemory : std::bad_alloc {
  const char* what() const noexcept override { return "no memory is left"; }
};

void terminate_without_memory() {
  const auto page = static_cast<std::size_t>(getpagesize());
  std::size_t pages = 0;
  std::ifstream("/proc/self/statm") >> pages;
  const rlimit present_size{pages * page, pages * page};
  setrlimit(RLIMIT_AS, &present_size);
  for (std::size_t size = 1 << 20; size > 0; size -= 1 + size / 16) {
    for (void* volatile block = &size; block != nullptr;) block = std::malloc(size);
  }
  while (mmap(nullptr, page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED) {
  }
  usleep(40'000);  // so that the watchdog finds the request slow, and can make no worker
  try {
    throw OutOfMemory();
  } catch (...) {
    std::terminate();
  }
}

class Crash : public cairn::Procedure {
 public:
  void execute(cairn::Api& /*db*/, cairn::Args args, cairn::Reply& /*reply*/) override {
    const rlimit no_core_file{0, 0};
    setrlimit(RLIMIT_CORE, &no_core_file);
    const auto how = args[0];
    if (how == "null") write_to_nowhere();
    if (how == "bus") read_past_end_of_file();
    if (how == "illegal") std::raise(SIGILL);
    if (how == "arithmetic") std::raise(SIGFPE);
    if (how == "abort") std::abort();
    if (how == "overflow") recurse(0);
    if (how == "overflow-in-thread") std::thread(recurse, 0).join();
    if (how == "throw") std::thread([] { throw std::runtime_error("two\nlines"); }).join();
    if (how == "exhaust") terminate_without_memory();
  }
};

}  // namespace

CAIRN_PLUGIN("crashes", 1, plugin) {
  plugin.add<Crash>("Crash", "CRASH", -1);
}
