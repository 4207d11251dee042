#pragma once

#include <map>
#include <string>
#include <vector>

// Checks that transactions which append unique values to lists, and read the lists, were
// serializable. Each list shows the order of its appends, so every dependency can be recovered.
namespace cairn::test {

struct ListAccess {
  std::string key;
  std::string appended;           // empty for a read
  std::vector<std::string> seen;  // by a read
};

struct ListTransaction {
  std::vector<ListAccess> accesses;
  bool committed = false;
};

using Lists = std::map<std::string, std::vector<std::string>>;

// Describes the first anomaly, or is empty. `lists` are as the history left them.
std::string find_anomaly(const std::vector<ListTransaction>& history, const Lists& lists);

}  // namespace cairn::test
