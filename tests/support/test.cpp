#include "support/test.hpp"

#include <utility>

namespace cairn::test {

IsError::IsError(std::string prefix, std::string detail)
    : prefix_(std::move(prefix)), detail_(std::move(detail)) {}

bool IsError::match(const Value& value) const {
  return value == error(prefix_) && value.text.find(detail_) != std::string::npos;
}

std::string IsError::describe() const {
  return "is an error that starts with \"" + prefix_ + '"' +
         (detail_.empty() ? "" : " and contains \"" + detail_ + '"');
}

void report_failure(const std::string& message) {
  FAIL_CHECK(message);
}

}  // namespace cairn::test
