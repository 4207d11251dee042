#include "server/config/cores.hpp"

#include <sched.h>

#include <algorithm>
#include <cstdint>
#include <fstream>
#include <thread>

namespace cairn::server {
namespace {

std::size_t cores_in_affinity_mask() {
  cpu_set_t mask{};
  if (sched_getaffinity(0, sizeof mask, &mask) != 0) return std::thread::hardware_concurrency();
  return static_cast<std::size_t>(CPU_COUNT(&mask));
}

// A group may run for `quota` in each `period`. No limit reads as "max" in v2 and -1 in v1.
std::optional<std::size_t> quota_of(const std::string& group) {
  std::int64_t quota = 0;
  std::int64_t period = 0;
  if (std::ifstream v2(group + "/cpu.max"); v2) {
    v2 >> quota >> period;
  } else {
    std::ifstream(group + "/cpu.cfs_quota_us") >> quota;
    std::ifstream(group + "/cpu.cfs_period_us") >> period;
  }
  if (quota <= 0 || period <= 0) return std::nullopt;
  return static_cast<std::size_t>((quota - 1) / period + 1);
}

}  // namespace

std::optional<std::size_t> cgroup_core_quota(const std::string& root) {
  std::optional<std::size_t> tightest;
  std::ifstream groups(root + "/proc/self/cgroup");
  std::string id;
  std::string controllers;  // none in v2
  std::string path;
  while (std::getline(groups, id, ':') && std::getline(groups, controllers, ':') &&
         std::getline(groups, path)) {
    const bool is_v1 = !controllers.empty();
    if (is_v1 && (',' + controllers + ',').find(",cpu,") == std::string::npos) continue;
    const auto mount = root + (is_v1 ? "/sys/fs/cgroup/cpu" : "/sys/fs/cgroup");

    // From the mount point itself, which is where a container sees its own group.
    path += '/';
    for (auto end = path.find('/'); end != std::string::npos; end = path.find('/', end + 1)) {
      const auto quota = quota_of(mount + path.substr(0, end));
      if (quota && (!tightest || *quota < *tightest)) tightest = quota;
    }
  }
  return tightest;
}

std::size_t usable_cores() {
  const auto cores = std::max<std::size_t>(cores_in_affinity_mask(), 1);
  return std::min(cores, cgroup_core_quota().value_or(cores));
}

}  // namespace cairn::server
