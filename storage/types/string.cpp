#include "storage/types/string.hpp"

#include <algorithm>

namespace cairn::storage {

void String::Editor::write(std::size_t offset, std::string_view bytes) {
  if (undo_ != nullptr) {
    const std::size_t size = bytes_.size();
    const std::size_t start = std::min(offset, size);
    undo_->push([&target = bytes_, size, start, old = bytes_.substr(start, bytes.size())] {
      target.resize(size);
      target.replace(start, old.size(), old);
      // A refused SETRANGE at a huge offset must not leave its memory behind.
      if (target.capacity() / 4 > size) target.shrink_to_fit();
    });
  }
  if (offset > bytes_.size()) bytes_.resize(offset + bytes.size());
  bytes_.replace(offset, bytes.size(), bytes);
}

std::string_view String::text() const {
  if (const auto* borrowed = std::get_if<Borrowed>(&bytes_)) {
    return {borrowed->bytes.get(), borrowed->size};
  }
  return std::get<std::string>(bytes_);
}

std::string& String::own() {
  if (is_borrowed()) bytes_ = std::string(text());
  return std::get<std::string>(bytes_);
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
