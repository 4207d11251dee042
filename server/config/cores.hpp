#pragma once

#include <cstddef>
#include <optional>
#include <string>

// How many cores this process can keep busy. Any thread may ask.
namespace cairn::server {

// Those in its affinity mask, or fewer if a container's CPU quota says so. At least 1.
std::size_t usable_cores();

// The tightest quota on its control group or one above, in cores, rounded up. /proc and /sys are
// looked for under `root`.
std::optional<std::size_t> cgroup_core_quota(const std::string& root = "");

}  // namespace cairn::server
