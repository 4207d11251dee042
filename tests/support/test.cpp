#include "support/test.hpp"

#include <cstdlib>
#include <utility>

namespace cairn::test {

int from_environment(const char* name, int otherwise) {
  const char* text = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): nothing sets any
  return text != nullptr ? std::stoi(text) : otherwise;
}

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
