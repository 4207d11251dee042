#include "plugins/host/reply_builder.hpp"

#include <limits>

#include <fmt/core.h>

#include "plugins/host/plugin.hpp"
#include "protocol/error.hpp"

namespace cairn::plugins {
namespace {

protocol::CommandError bad_reply(std::string_view fault) {
  return protocol::CommandError{fmt::format("ERR Transaction failed: its reply {}", fault)};
}

}  // namespace

void ReplyBuilder::write(const cairn_value& element) {
  if (started_ && owed_ == 0) throw bad_reply("was already complete");
  if (started_) --owed_;
  started_ = true;

  protocol::Reply& out = *sink_;
  switch (element.type) {
    case CAIRN_NULL:
      return out.null();
    case CAIRN_INTEGER:
      return out.integer(element.integer);
    case CAIRN_STRING:
      return out.bulk(view(element.text));
    case CAIRN_STATUS:
      return out.status(view(element.text));
    case CAIRN_ERROR:
      return out.error(view(element.text));
    case CAIRN_DOUBLE:
      return out.real(element.real);
    case CAIRN_BOOLEAN:
      return out.boolean(element.integer != 0);
    case CAIRN_ARRAY:
      open(element.integer, 1);
      return out.array(element.integer);
    case CAIRN_SET:
      open(element.integer, 1);
      return out.set(element.integer);
    case CAIRN_MAP:
      open(element.integer, 2);
      return out.map(element.integer);
    default:
      throw bad_reply("has an element of no known type");
  }
}

void ReplyBuilder::check_whole() const {
  if (owed_ > 0) throw bad_reply(fmt::format("lacks {} of its elements", owed_));
}

void ReplyBuilder::open(std::int64_t size, int elements_each) {
  if (size < 0 || size > std::numeric_limits<std::int32_t>::max()) {
    throw bad_reply("has an aggregate of an impossible size");
  }
  owed_ += size * elements_each;
}

}  // namespace cairn::plugins
