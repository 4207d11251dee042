#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "server/table/arguments.hpp"
#include "server/table/context.hpp"
#include "storage/types/stream.hpp"

namespace cairn::server {

// What removing an entry does about the groups that have yet to read or acknowledge it.
enum class References : std::uint8_t {
  keep,     // KEEPREF: it stays in their pending lists
  drop,     // DELREF: it leaves their pending lists too
  respect,  // ACKED: it is not removed
};

// Takes one of those three words, unless `references` is set already.
bool take_references(Options& options, std::optional<References>& references);

// Takes the entry out of every group's pending list.
void drop_references(Context& ctx, std::string_view key, const storage::Stream& stream,
                     storage::StreamId id);

// The options of XADD and XTRIM: MAXLEN|MINID [=|~] threshold [LIMIT count] [KEEPREF|DELREF|ACKED]
class TrimOptions {
 public:
  bool take(Context& ctx, Options& options);
  void check(Context& ctx, bool is_required);
  // Trims the stream, and returns how many entries were removed.
  std::size_t apply(Context& ctx, std::string_view key, storage::Stream::Editor& editor) const;

 private:
  std::optional<storage::StreamTrim> rule_;
  std::optional<References> references_;
  bool has_limit_ = false;
  std::size_t limit_ = 0;
};

}  // namespace cairn::server
