#include "storage/record.hpp"

#include <algorithm>
#include <array>
#include <ctime>
#include <limits>
#include <new>

#include "protocol/bytes.hpp"
#include "protocol/error.hpp"
#include "protocol/numbers.hpp"
#include "storage/types/string.hpp"

namespace cairn::storage {
namespace {

// Longer strings are boxed, so that EXPIRE and RENAME need not copy them.
constexpr std::size_t kMaxInlineText = 1024;

template <class T>
char* store(char* out, T value) {
  std::memcpy(out, &value, sizeof value);
  return out + sizeof value;
}

std::uint32_t seconds_now() {
  return static_cast<std::uint32_t>(std::time(nullptr));
}

}  // namespace

void Record::Deleter::operator()(Record* record) const noexcept {
  Value* value = record->value();
  if (value != nullptr && value->records_.fetch_sub(1, std::memory_order_acq_rel) == 1) {
    delete value;
  }
  ::operator delete(record);
}

Record::Ptr Record::make(std::string_view key, std::string_view text, Deadline deadline) {
  if (text.size() > kMaxInlineText) return make(key, std::make_unique<String>(text), deadline);
  return allocate(Form::text, {key, text}, deadline);
}

Record::Ptr Record::make(std::string_view key, InlineValue value, Deadline deadline) {
  return allocate(value.form, {key, value.bytes}, deadline);
}

Record::Ptr Record::make(std::string_view key, std::unique_ptr<Value> value, Deadline deadline) {
  Ptr record = box(key, *value, deadline);
  std::ignore = value.release();  // the record counts it now
  return record;
}

Record::Ptr Record::make_smallest(std::string_view key, std::unique_ptr<Value> value,
                                  Deadline deadline, const EncodingLimits& limits) {
  InlineScratch scratch;
  const auto small = value->inlined_within(limits, scratch);
  return small ? make(key, *small, deadline) : make(key, std::move(value), deadline);
}

Record::Ptr Record::relabeled(std::string_view key, Deadline deadline) const {
  if (Value* boxed = value()) return box(key, *boxed, deadline);
  return allocate(form(), {key, layout().payload}, deadline);
}

Record::Ptr Record::copy(std::string_view key) const {
  const Value* boxed = value();
  return boxed != nullptr ? make(key, boxed->clone(), deadline()) : relabeled(key, deadline());
}

Record::Ptr Record::box(std::string_view key, Value& value, Deadline deadline) {
  const Box box{&value};
  Ptr record =
      allocate(Form::boxed, {key, {reinterpret_cast<const char*>(&box), sizeof box}}, deadline);
  value.records_.fetch_add(1, std::memory_order_relaxed);
  return record;
}

Record::Ptr Record::allocate(Form form, Layout contents, Deadline deadline) {
  const auto [key, payload] = contents;
  if (key.size() > std::numeric_limits<std::uint32_t>::max()) {
    throw protocol::CommandError("ERR key is longer than the limit of 4 GB");
  }
  const bool is_compact = form == Form::text && !deadline && key.size() >> kKeyBits == 0 &&
                          payload.size() >> kTextBits == 0;
  std::size_t shape = key.size() << kTextBits | payload.size();
  std::array<char, sizeof(std::int64_t) + (2 * kMaxVarintBytes)> header;
  char* end = header.data();
  if (!is_compact) {
    shape = (deadline ? kHasDeadline : kFull) | static_cast<std::size_t>(form) << kFormShift |
            std::min(key.size(), kLongKey) << kKeySizeShift;
    if (deadline) end = store<std::int64_t>(end, deadline->time_since_epoch().count());
    if (key.size() >= kLongKey) end = write_varint(end, key.size());
    end = write_varint(end, payload.size());
  }
  const std::string_view sizes(header.data(), end);
  void* memory = ::operator new(sizeof(Record) + sizes.size() + key.size() + payload.size());
  char* out = static_cast<char*>(memory) + sizeof(Record);
  if (!is_compact) out = protocol::copy_bytes(sizes, out);
  protocol::copy_bytes(payload, protocol::copy_bytes(key, out));
  return Ptr(new (memory) Record(static_cast<std::uint32_t>(shape)));
}

void Record::move_deadline(Instant deadline) {
  store<std::int64_t>(const_cast<char*>(tail()), deadline.time_since_epoch().count());
}

std::string_view Record::encoding() const {
  // Redis's names for the same distinctions, which some clients test for.
  constexpr std::size_t kMaxEmbedded = 44;
  if (form() != Form::text) return view<Value>()->encoding();
  if (protocol::parse_integer(text())) return "int";
  return text().size() <= kMaxEmbedded ? "embstr" : "raw";
}

void Record::overwrite(std::string_view text) {
  char* const bytes = const_cast<char*>(this->text().data());
  if (text.data() != bytes) protocol::copy_bytes(text, bytes);
}

std::size_t Record::bytes() const {
  const auto own =
      static_cast<std::size_t>(layout().payload.end() - reinterpret_cast<const char*>(this));
  return own + (value() != nullptr ? value()->bytes() : 0);
}

void Record::rebox(std::unique_ptr<Value> successor) noexcept {
  delete value();
  successor->records_ = 1;
  store(const_cast<char*>(&*layout().payload.begin()), Box{successor.release()});
}

void Record::set_use(std::uint32_t use) const {
  const std::uint32_t word = word_;
  const std::uint32_t changed = use << kShapeBits | word % (1U << kShapeBits);
  // Readers of a hot key should share its cache line, not fight over it.
  if (changed != word) word_ = changed;
}

void Record::touch() const {
  set_use(seconds_now());
}

void Record::set_idle_time(std::uint64_t seconds) const {
  set_use(seconds_now() -
          static_cast<std::uint32_t>(std::min<std::uint64_t>(seconds, kUseValues / 2)));
}

std::chrono::seconds Record::idle_time() const {
  const std::uint32_t last_use = word_ >> kShapeBits;
  return std::chrono::seconds((seconds_now() - last_use) << kShapeBits >> kShapeBits);
}

// A short text would be stored in place, and show another encoding.
bool Record::can_overwrite_boxed(std::string_view text) const {
  if (text.size() <= kMaxInlineText || type() != String::kType) return false;
  const auto& string = static_cast<const String&>(*value());
  return string.is_only_in_one_record() && !string.is_borrowed() &&
         string.text().size() == text.size();
}

std::string_view Record::boxed_text() const {
  return static_cast<const String*>(value())->text();
}

}  // namespace cairn::storage
