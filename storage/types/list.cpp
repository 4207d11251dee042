#include "storage/types/list.hpp"

#include <algorithm>
#include <iterator>
#include <utility>

#include "storage/encodings/varint.hpp"

namespace cairn::storage {
namespace {

std::size_t stored_size(std::string_view element) {
  return element.size() + 2 * varint_size(element.size());
}

void write_element(char* out, std::string_view element) {
  write_varint(out + stored_size(element) - 1, element.size(), -1);
  element.copy(write_varint(out, element.size()), element.size());
}

// Takes an element off the front or the back of `bytes`.
std::string_view take(std::string_view& bytes, Direction direction) {
  if (direction == Direction::forward) {
    const char* in = bytes.data();
    const std::size_t size = read_varint(in);
    bytes.remove_prefix(stored_size({in, size}));
    return {in, size};
  }
  const char* in = &bytes.back();
  const std::size_t size = read_varint(in, -1);
  const std::string_view element(in + 1 - size, size);
  bytes.remove_suffix(stored_size(element));
  return element;
}

// The chunk that holds an element, and the element's index in it.
template <class Chunks>
auto locate(Chunks& chunks, std::size_t size, std::size_t index) {
  if (index < size / 2) {
    auto chunk = chunks.begin();
    for (; index >= chunk->count; ++chunk) index -= chunk->count;
    return std::pair(chunk, index);
  }
  auto chunk = chunks.end();
  while (size > index) size -= (--chunk)->count;
  return std::pair(chunk, index - size);
}

}  // namespace

std::size_t List::Chunk::offset_of(std::size_t index) const {
  std::string_view rest = bytes();
  if (index > count / 2) {
    for (; index < count; ++index) take(rest, Direction::backward);
    return rest.size();
  }
  for (; index > 0; --index) take(rest, Direction::forward);
  return bytes().size() - rest.size();
}

// Makes the `from` bytes at `offset` into `to` bytes, for the caller to fill.
char* List::Chunk::resize_span(std::size_t offset, std::size_t from, std::size_t to) {
  const std::size_t size = bytes().size();
  if (offset > 0 || from == size) {
    buffer.replace(gap + offset, from, to, '\0');
  } else if (to <= gap + from) {
    gap = gap + from - to;
  } else {
    const std::size_t spare = size / 4;
    buffer.replace(0, gap + from, spare + to, '\0');
    gap = spare;
  }
  // What pops leave behind is given back once it is most of the buffer.
  constexpr std::size_t kSlack = 256;
  if (buffer.capacity() > 4 * bytes().size() + kSlack) {
    buffer.erase(0, std::exchange(gap, 0));
    buffer.shrink_to_fit();
  }
  return buffer.data() + gap + offset;
}

char* List::resize_span(Chunk& chunk, std::size_t offset, std::size_t from, std::size_t to,
                        std::size_t count) {
  if (frozen_) frozen_->before_splice(FrozenBlocks::id_of(&chunk), chunk.bytes(), offset, from, to);
  char* out = chunk.resize_span(offset, from, to);
  size_ = size_ - std::exchange(chunk.count, count) + count;
  element_bytes_ = element_bytes_ - from + to;
  return out;
}

std::unique_ptr<Value> List::open(std::string_view stored, Opening purpose) {
  constexpr std::size_t kRoomForPush = 32;
  auto list = std::make_unique<List>();
  Chunk& chunk = list->chunks_.emplace_back();
  if (purpose == Opening::to_edit) chunk.buffer.reserve(stored.size() + kRoomForPush);
  chunk.buffer = stored;
  list->element_bytes_ = stored.size();
  for (; !stored.empty(); ++chunk.count) take(stored, Direction::forward);
  list->size_ = chunk.count;
  return list;
}

std::optional<InlineValue> List::inlined(InlineScratch& /*scratch*/) const {
  // Opening a list takes three allocations. That pays only where they would dwarf its elements.
  constexpr std::size_t kMostBytes = 64;
  if (chunks_.size() != 1 || element_bytes_ > kMostBytes) return std::nullopt;
  return InlineValue{Form::list, chunks_.front().bytes()};
}

std::string_view List::at(std::size_t index) const {
  const auto [chunk, within] = locate(chunks_, size_, index);
  std::string_view rest = chunk->bytes().substr(chunk->offset_of(within));
  return take(rest, Direction::forward);
}

void List::walk(std::size_t start, Direction direction,
                absl::FunctionRef<bool(std::string_view)> visit) const {
  if (start >= size_) return;
  const bool forward = direction == Direction::forward;
  auto [chunk, within] = locate(chunks_, size_, start);
  std::string_view rest = forward ? chunk->bytes().substr(chunk->offset_of(within))
                                  : chunk->bytes().substr(0, chunk->offset_of(within + 1));
  while (visit(take(rest, direction))) {
    if (!rest.empty()) continue;
    if (chunk == (forward ? std::prev(chunks_.end()) : chunks_.begin())) return;
    rest = (forward ? ++chunk : --chunk)->bytes();
  }
}

// A cursor counts chunks.
std::uint64_t List::move_parts(Mover& mover, std::uint64_t cursor) {
  if (cursor >= chunks_.size()) return 0;
  auto chunk = std::next(chunks_.begin(), static_cast<std::ptrdiff_t>(cursor));
  for (const std::size_t end = end_of_part(cursor, chunks_.size()); cursor < end; ++cursor) {
    mover.offer(chunk->buffer);
    const bool is_wanted = mover.wants(&*chunk);
    if (is_wanted) chunks_.insert(chunk, std::move(*chunk));
    chunk = is_wanted ? chunks_.erase(chunk) : std::next(chunk);
  }
  return cursor < chunks_.size() ? cursor : 0;
}

List::Past::Past(const List& list) : list_(list), size_(list.size()) {
  chunks_.reserve(list.chunks_.size());
  for (const Chunk& chunk : list.chunks_) chunks_.push_back(&chunk);
  list.frozen_.set(&blocks_);
}

void List::Past::for_each(absl::FunctionRef<void(std::string_view)> visit, Pause pause) {
  for (const Chunk* chunk : chunks_) {
    blocks_.take(
        FrozenBlocks::id_of(chunk), [&] { return chunk->bytes(); },
        [&](std::string_view rest) {
          while (!rest.empty()) visit(take(rest, Direction::forward));
        });
    pause();
  }
}

void List::Editor::insert(std::size_t index, std::string_view element) {
  Chunks& chunks = list_.chunks_;
  const std::size_t bytes = stored_size(element);
  auto chunk = chunks.empty() ? add_chunk(chunks.end()) : chunks.begin();
  if (index > 0) {
    std::tie(chunk, index) = locate(chunks, list_.size_, index - 1);
    ++index;
  }
  if (!has_room(*chunk, bytes)) chunk = make_room(chunk, index, bytes);
  write_element(splice(*chunk, chunk->offset_of(index), 0, bytes, chunk->count + 1), element);
}

bool List::Editor::has_room(const Chunk& chunk, std::size_t bytes, std::size_t count) const {
  if (chunk.count == 0) return true;
  const int limit = editing_.limits.list_max_listpack_size;
  if (limit >= 0 && chunk.count + count > static_cast<std::size_t>(limit)) return false;
  const int doublings = limit >= 0 ? 1 : -std::max(limit, -5) - 1;
  return chunk.bytes().size() + bytes <= std::size_t{4096} << doublings;
}

// For an insertion at `index` in a full chunk: gives another chunk, and changes `index` to suit.
List::Chunks::iterator List::Editor::make_room(Chunks::iterator chunk, std::size_t& index,
                                               std::size_t bytes) {
  if (index > 0 && index < chunk->count) {
    const std::size_t offset = chunk->offset_of(index);
    const std::string_view tail = chunk->bytes().substr(offset);
    Chunk& upper = *add_chunk(std::next(chunk));
    tail.copy(splice(upper, 0, 0, tail.size(), chunk->count - index), tail.size());
    splice(*chunk, offset, tail.size(), 0, index);
    if (has_room(*chunk, bytes)) return chunk;
  }
  // It is unlikely to grow again.
  if (chunk->count > 1) chunk->buffer.shrink_to_fit();
  if (std::exchange(index, 0) == 0) return add_chunk(chunk);
  ++chunk;
  return chunk != list_.chunks_.end() && has_room(*chunk, bytes) ? chunk : add_chunk(chunk);
}

void List::Editor::erase(std::size_t first, std::size_t count) {
  if (count == 0) return;
  auto [chunk, index] = locate(list_.chunks_, list_.size_, first);
  for (; count > 0; index = 0) {
    const std::size_t here = std::min(count, chunk->count - index);
    count -= here;
    if (here == chunk->count) {
      chunk = drop_chunk(chunk);
      continue;
    }
    const std::size_t offset = chunk->offset_of(index);
    splice(*chunk, offset, chunk->offset_of(index + here) - offset, 0, chunk->count - here);
    ++chunk;
  }
}

std::size_t List::Editor::remove(std::string_view element, std::size_t most, Direction direction) {
  const bool forward = direction == Direction::forward;
  Chunks& chunks = list_.chunks_;
  auto first = forward ? chunks.begin() : chunks.end();
  auto last = first;
  std::size_t removed = 0;
  while (removed < most && (forward ? last != chunks.end() : first != chunks.begin())) {
    removed += remove_from(forward ? *last++ : *--first, element, most - removed, direction);
  }
  if (removed > 0) merge(first, last);
  return removed;
}

// Rewrites the chunk once, however many it loses. It may be left empty.
std::size_t List::Editor::remove_from(Chunk& chunk, std::string_view element, std::size_t most,
                                      Direction direction) {
  std::size_t matches = 0;
  std::string_view rest = chunk.bytes();
  while (!rest.empty() && matches < most) matches += take(rest, direction) == element ? 1 : 0;
  if (matches == 0) return 0;

  const std::size_t offset = direction == Direction::forward ? 0 : rest.size();
  const std::size_t searched = chunk.bytes().size() - rest.size();
  std::string kept;
  for (rest = chunk.bytes().substr(offset, searched); !rest.empty();) {
    const char* start = rest.data();
    const std::string_view next = take(rest, Direction::forward);
    if (next != element) kept.append(start, stored_size(next));
  }
  kept.copy(splice(chunk, offset, searched, kept.size(), chunk.count - matches), kept.size());
  return matches;
}

// Drops the empty chunks of a range, and joins neighbours that have become small.
void List::Editor::merge(Chunks::iterator first, Chunks::iterator last) {
  Chunk* lower = nullptr;
  while (first != last) {
    const std::string_view bytes = first->bytes();
    if (!bytes.empty()) {
      if (lower == nullptr || !has_room(*lower, bytes.size(), first->count)) {
        lower = &*first++;
        continue;
      }
      const std::size_t count = lower->count + first->count;
      bytes.copy(splice(*lower, lower->bytes().size(), 0, bytes.size(), count), bytes.size());
    }
    first = drop_chunk(first);
  }
}

char* List::Editor::splice(Chunk& chunk, std::size_t offset, std::size_t from, std::size_t to,
                           std::size_t count) {
  if (editing_.undo == nullptr) return list_.resize_span(chunk, offset, from, to, count);
  auto step = [&list = list_, &chunk, offset, to, old_count = chunk.count,
               old = std::string(chunk.bytes().substr(offset, from))] {
    old.copy(list.resize_span(chunk, offset, to, old.size(), old_count), old.size());
  };
  char* out = list_.resize_span(chunk, offset, from, to, count);
  editing_.undo->push(std::move(step));
  return out;
}

List::Chunks::iterator List::Editor::add_chunk(Chunks::iterator before) {
  const auto chunk = list_.chunks_.emplace(before);
  if (editing_.undo != nullptr) {
    editing_.undo->push([&chunks = list_.chunks_, chunk] { chunks.erase(chunk); });
  }
  return chunk;
}

// Returns the next chunk.
List::Chunks::iterator List::Editor::drop_chunk(Chunks::iterator chunk) {
  if (list_.frozen_) list_.frozen_->before_drop(FrozenBlocks::id_of(&*chunk), chunk->bytes());
  const auto next = std::next(chunk);
  list_.size_ -= chunk->count;
  list_.element_bytes_ -= chunk->bytes().size();
  Chunks dropped;
  dropped.splice(dropped.end(), list_.chunks_, chunk);
  if (editing_.undo != nullptr) {
    editing_.undo->push([&list = list_, next, dropped = std::move(dropped)]() mutable {
      list.size_ += dropped.front().count;
      list.element_bytes_ += dropped.front().bytes().size();
      list.chunks_.splice(next, dropped);
    });
  }
  return next;
}

}  // namespace cairn::storage
