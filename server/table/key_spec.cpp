#include "server/table/key_spec.hpp"

#include <algorithm>

#include "protocol/numbers.hpp"

namespace cairn::server {

KeySpec::Span KeySpec::locate(protocol::Words request) const {
  if (find != nullptr) return find(request);
  if (extent == Extent::unknown) return {};

  const std::size_t size = request.size();
  auto begin = static_cast<std::size_t>(first);
  if (!keyword.empty()) {
    while (begin < size && !protocol::equals_ignoring_case(request[begin], keyword)) ++begin;
    ++begin;
  }
  if (begin >= size) return {};

  if (extent == Extent::half) return {begin, begin + (size - begin) / 2};
  if (extent == Extent::counted) {
    const std::int64_t count = protocol::parse_integer(request[begin++]).value_or(0);
    if (count <= 0 || static_cast<std::size_t>(count) > size - begin) return {};
    const std::size_t end = begin + ((count - 1) * step) + 1;
    return end <= size ? Span{begin, end} : Span{};
  }
  if (last >= 0) return {begin, std::min(size, begin + last + 1)};
  const auto others = static_cast<std::size_t>(-last - 1);  // the words that follow the keys
  return others < size - begin ? Span{begin, size - others} : Span{};
}

}  // namespace cairn::server
