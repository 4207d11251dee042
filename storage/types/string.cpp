#include "storage/types/string.hpp"

#include <algorithm>

namespace cairn::storage {
namespace {

// Gives back what growing a string took, but for a little: a workspace that borrows the string
// repeats its appends for each command, and should not move it each time.
void trim_capacity(std::string& bytes, std::size_t old_capacity) {
  constexpr std::size_t kMaxSlack = 64 * 1024;
  const std::size_t slack = std::min(bytes.size() / 64, kMaxSlack);
  const std::size_t capacity = std::max(old_capacity, bytes.size() + slack);
  if (bytes.capacity() <= capacity) return;
  std::string trimmed;
  trimmed.reserve(capacity);
  bytes.swap(trimmed.append(bytes));
}

}  // namespace

void String::Editor::write(std::size_t offset, std::string_view bytes) {
  if (undo_ != nullptr) {
    const std::size_t size = bytes_.size();
    const std::size_t start = std::min(offset, size);
    undo_->push([&target = bytes_, size, start, capacity = bytes_.capacity(),
                 old = bytes_.substr(start, bytes.size())] {
      target.resize(size);
      target.replace(start, old.size(), old);
      trim_capacity(target, capacity);
    });
  }
  if (string_.frozen_) string_.frozen_->before_write(offset, bytes.size());
  if (offset > bytes_.size()) bytes_.resize(offset + bytes.size());
  bytes_.replace(offset, bytes.size(), bytes);
  if (has_written_ != nullptr) *has_written_ = true;
}

void String::Past::for_each_page(absl::FunctionRef<void(std::string_view)> visit, Pause pause) {
  for (std::size_t number = 0; number * kPageSize < size_; ++number, pause())
    pages_.take(number, [&] { return page(number); }, visit);
}

// A string never gets shorter than it was, and its bytes do not shift. So undoing needs no notes.
void String::Past::before_write(std::size_t offset, std::size_t size) noexcept {
  for (const std::size_t end = std::min(offset + size, size_); offset < end;) {
    const std::size_t number = offset / kPageSize;
    const std::size_t here = std::min(end, (number + 1) * kPageSize) - offset;
    pages_.before_splice(number, page(number), offset % kPageSize, here, here);
    offset += here;
  }
}

String::String(std::string_view text, std::size_t capacity) {
  own().reserve(capacity);
  own().assign(text);
}

std::uint64_t String::move_parts(Mover& mover, std::uint64_t /*cursor*/) {
  if (!is_borrowed()) mover.offer(own());
  return 0;
}

std::string_view String::text() const {
  if (const auto* borrowed = std::get_if<Borrowed>(&bytes_)) {
    return {borrowed->bytes.get(), borrowed->size};
  }
  return *std::get_if<std::string>(&bytes_);
}

std::string& String::own() {
  if (is_borrowed()) bytes_ = std::string(text());
  return *std::get_if<std::string>(&bytes_);
}

std::size_t String::capacity() const {
  return is_borrowed() ? text().size() : std::get<std::string>(bytes_).capacity();
}

std::size_t String::allocations() const {
  // Giving a huge block back to the kernel costs by the page.
  constexpr std::size_t kBytesPerAllocation = 64 * 1024;
  return 1 + capacity() / kBytesPerAllocation;
}

}  // namespace cairn::storage
