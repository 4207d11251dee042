#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>

#include <cairn/result.hpp>
#include <cairn/slice.hpp>

namespace cairn {

namespace detail {
struct Binder;
}

// The one reply that a phase may write. The server picks its RESP2 or RESP3 form. An array, map or
// set is its header followed by its elements:
//
//   reply.map(1);
//   reply.bulk("balance");
//   reply.integer(90);
//
// A second reply, or an aggregate left short, fails the phase.
class Reply {
 public:
  explicit Reply(cairn_call* call) : call_(call) {}

  void ok() { status("OK"); }
  void status(Slice text) { write(CAIRN_STATUS, 0, text); }
  void integer(std::int64_t value) { write(CAIRN_INTEGER, value); }
  void bulk(Slice bytes) { write(CAIRN_STRING, 0, bytes); }
  void bulk_or_null(std::optional<Slice> bytes) { bytes ? bulk(*bytes) : null(); }
  void null() { write(CAIRN_NULL); }
  void real(double value) { write({CAIRN_DOUBLE, 0, value, {}, nullptr}); }
  void boolean(bool value) { write(CAIRN_BOOLEAN, value ? 1 : 0); }
  // Tells the client of an error, yet commits. To roll back, refuse().
  void error(const Error& error) { write(CAIRN_ERROR, 0, error.what()); }
  // Makes the phase end, once it returns, as if it had thrown Error(code, text), at a fraction of
  // the cost. Only the first refusal counts.
  //
  //   if (left < 0) return reply.refuse("INSUFFICIENT", "balance too low");
  void refuse(Slice code, Slice text) {
    if (refusal_) return;
    refusal_.emplace().reserve(code.size() + 1 + text.size());
    refusal_->append(code).append(1, ' ').append(text);
  }

  void array(std::size_t size) { write(CAIRN_ARRAY, static_cast<std::int64_t>(size)); }
  void set(std::size_t size) { write(CAIRN_SET, static_cast<std::int64_t>(size)); }
  void map(std::size_t pairs) { write(CAIRN_MAP, static_cast<std::int64_t>(pairs)); }

  // Passes on what a command replied.
  void result(const Result& result) {
    write(result.abi());
    if (!result.is_array()) return;
    for (const Result item : result) this->result(item);
  }

 private:
  friend struct detail::Binder;

  void write(std::int32_t type, std::int64_t number = 0, Slice text = {}) {
    write({type, number, 0, detail::to_abi(text), nullptr});
  }
  void write(const cairn_value& element) {
    detail::check(call_, call_->host->reply(call_, &element));
  }

  cairn_call* call_;
  std::optional<std::string> refusal_;
};

}  // namespace cairn
