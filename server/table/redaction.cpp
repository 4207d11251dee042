#include "server/table/redaction.hpp"

#include <algorithm>

#include "server/table/command_table.hpp"

namespace cairn::server {

std::vector<std::string_view> Redaction::of(protocol::Words request, const CommandTable& table) {
  std::vector<std::string_view> copy(request.begin(), request.end());
  for (std::span<std::string_view> words = copy; !words.empty();) {
    const Command* row = table.find(words);
    if (row == nullptr || row->redact == nullptr) break;
    Redaction args(words.subspan(row->name_words));
    row->redact(args);
    words = args.inner_request_;
  }
  return copy;
}

void Redaction::hide(std::size_t from, std::size_t count) {
  for (; from < args_.size() && count > 0; ++from, --count) args_[from] = "(redacted)";
}

void Redaction::hide_after(std::string_view keyword, std::size_t count) {
  // From the end, so that a keyword is seen before an earlier one can hide it.
  for (std::size_t next = args_.size(); next > 0; --next) {
    if (protocol::equals_ignoring_case(args_[next - 1], keyword)) hide(next, count);
  }
}

void Redaction::request_at(std::size_t index) {
  inner_request_ = args_.subspan(std::min(index, args_.size()));
}

}  // namespace cairn::server
