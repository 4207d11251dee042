#include "storage/persist/log_files.hpp"

#include <charconv>

#include <fmt/core.h>

#include "storage/persist/format_error.hpp"
#include "storage/persist/log_format.hpp"

namespace cairn::storage::log {
namespace {

constexpr std::string_view kPrefix = "cairn-";

}  // namespace

Files::Files(Directory& directory) : directory_(directory) {
  for (const std::string& name : directory.list(".")) {
    if (!name.starts_with(kPrefix)) continue;
    std::uint64_t number = 0;
    std::from_chars(name.data() + kPrefix.size(), name.data() + name.size(), number);
    if (name == base_name(number)) bases_.insert(number);
    if (name == segment_name(number)) segments_.insert(number);
  }
}

std::string Files::base_name(std::uint64_t number) {
  return fmt::format("{}{:06}.rdb", kPrefix, number);
}

std::string Files::segment_name(std::uint64_t number) {
  return fmt::format("{}{:06}.log", kPrefix, number);
}

std::optional<std::uint64_t> Files::base() const {
  if (!bases_.empty()) return *bases_.rbegin();
  return std::nullopt;
}

std::uint64_t Files::unused_number() const {
  return std::max(base().value_or(0), segments_.empty() ? 0 : *segments_.rbegin()) + 1;
}

std::vector<std::string> Files::segment_names() const {
  std::vector<std::string> names;
  for (auto it = segments_.lower_bound(base().value_or(0)); it != segments_.end(); ++it) {
    names.push_back(segment_name(*it));
  }
  return names;
}

// Such a segment was waiting for a base of its own, so nothing in it was reported as durable.
bool Files::starts_afresh(std::uint64_t segment) const {
  const std::string name = segment_name(segment);
  const auto bytes = directory_.read(name);
  return has_torn_header(*bytes) ||
         !in_file(directory_.path(name), [&] { return read_header(*bytes); }).continues;
}

Files::End Files::read(Visit visit) const {
  End end;
  for (end.segment = *base();; ++end.segment) {
    const std::string name = segment_name(end.segment);
    const std::string path = directory_.path(name);
    end = {.segment = end.segment, .total_bytes = end.total_bytes};
    if (!segments_.contains(end.segment)) {
      end.damage = path + " is missing";
      return end;
    }
    const auto bytes = directory_.read(name);
    try {
      if (!has_torn_header(*bytes)) {
        if (read_header(*bytes).number != end.segment) {
          throw FormatError("it holds another segment than its name says", 0);
        }
        const SegmentEnd found = read_records(*bytes, [&](auto payload, std::uint64_t offset) {
          in_file(path, [&] { visit(payload, offset); });
        });
        end.offset = found.whole_bytes;
        end.sealed = found.sealed;
      }
    } catch (const Unsupported& error) {
      throw std::runtime_error(describe(path, error));
    } catch (const FormatError& error) {
      end.offset = error.offset;
      end.damage = describe(path, error);
      return end;
    }
    end.torn_bytes = bytes->size() - end.offset;
    end.total_bytes += end.offset;
    const auto next = segments_.upper_bound(end.segment);
    if (next == segments_.end() || starts_afresh(*next)) return end;
    if (!end.sealed) {
      end.damage = describe(path, {"it is cut short, and another segment follows", end.offset});
      return end;
    }
  }
}

std::string Files::unused_name(const std::string& stem) const {
  std::string name = stem;
  for (int copy = 2; directory_.has(name); ++copy) name = fmt::format("{}-{}", stem, copy);
  return name;
}

// The later segments go first, so that a crash on the way cannot join them to a shortened one.
std::vector<std::string> Files::cut_at(const End& end) {
  std::vector<std::string> kept;
  while (!segments_.empty() && *segments_.rbegin() > end.segment) {
    const std::string name = segment_name(segments_.extract(--segments_.end()).value());
    directory_.rename(name, kept.emplace_back(unused_name(name + ".original")));
    directory_.sync();
  }
  const std::string name = segment_name(end.segment);
  const bool exists = segments_.contains(end.segment);
  if (const auto bytes = exists ? directory_.read(name) : nullptr;
      bytes && bytes->size() > end.offset) {
    NewFile copy(directory_,
                 kept.emplace_back(unused_name(name + (end.damage ? ".original" : ".torn"))));
    copy.append(bytes->substr(end.damage ? 0 : end.offset));
    copy.commit();
  }
  if (end.offset < kSegmentHeaderBytes) {
    NewFile empty(directory_, name);
    empty.append(encode({end.segment, end.segment != base()}));
    empty.commit();
  } else {
    // Even with nothing to cut: what a killed server wrote may not be on disk, and is now served.
    const auto file = directory_.open(name, Directory::Opening::as_it_is);
    file->truncate(end.offset);
    file->sync();
    directory_.sync();
  }
  return kept;
}

// The bases go first, the oldest before the newest, so that none is left without its segments.
void Files::remove_before(std::uint64_t number) {
  for (const std::uint64_t base : bases_) {
    if (base >= number) break;
    directory_.remove(base_name(base));
    directory_.sync();
  }
  for (const std::uint64_t segment : segments_) {
    if (segment < number) directory_.remove(segment_name(segment));
  }
}

}  // namespace cairn::storage::log
