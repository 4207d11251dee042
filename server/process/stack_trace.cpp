#include "server/process/stack_trace.hpp"

#include <link.h>
#include <unistd.h>
#include <unwind.h>

#include <array>
#include <cerrno>
#include <cstddef>
#include <span>

#include <absl/debugging/internal/symbolize.h>
#include <absl/debugging/symbolize.h>

namespace cairn::server {
namespace {

// A loaded file's code, around one address.
struct Segment {
  std::uintptr_t address = 0;
  const char* path = "?";
  std::uintptr_t load_bias = 0;
  const ElfW(Phdr) * header = nullptr;

  // See plugins::PrivateCopy.
  bool is_in_memory() const { return std::string_view(path).starts_with("/proc/"); }
  bool is_of_plugin() const {
    return is_in_memory() ||
           std::string_view(path).find("/cairn-plugin-") != std::string_view::npos;
  }
};

struct Stack {
  std::array<Segment, 64> frames;
  std::size_t size = 0;
};

int find_segment(dl_phdr_info* file, std::size_t /*size*/, void* wanted) {
  Segment& segment = *static_cast<Segment*>(wanted);
  for (const ElfW(Phdr) & header : std::span(file->dlpi_phdr, file->dlpi_phnum)) {
    const std::uintptr_t start = file->dlpi_addr + header.p_vaddr;
    if (header.p_type != PT_LOAD || segment.address - start >= header.p_memsz) continue;
    segment = {segment.address, file->dlpi_name, file->dlpi_addr, &header};
    return 1;
  }
  return 0;
}

_Unwind_Reason_Code add_frame(_Unwind_Context* context, void* so_far) {
  Stack& stack = *static_cast<Stack*>(so_far);
  int was_interrupted = 0;
  const std::uintptr_t next = _Unwind_GetIPInfo(context, &was_interrupted);
  if (next == 0 || stack.size == stack.frames.size()) return _URC_END_OF_STACK;
  // A call that never returns may be the last instruction of its function.
  Segment& segment = stack.frames[stack.size++] = {was_interrupted != 0 ? next : next - 1};
  dl_iterate_phdr(find_segment, &segment);
  return _URC_NO_REASON;
}

// The name that /proc/self/maps gives a file in memory cannot be opened.
void tell_symbolizer_of(const Segment& segment) {
  const auto page = static_cast<std::uintptr_t>(getpagesize());
  const std::uintptr_t start = segment.load_bias + segment.header->p_vaddr;
  const std::uintptr_t end = start + segment.header->p_memsz;
  absl::debugging_internal::RegisterFileMappingHint(
      reinterpret_cast<void*>(start / page * page),
      reinterpret_cast<void*>((end + page - 1) / page * page),
      segment.header->p_offset / page * page, segment.path);
}

std::string_view short_name(const Segment& segment) {
  if (segment.is_of_plugin()) return "plugin";
  const std::string_view path = segment.path;
  return path.empty() ? program_invocation_short_name : path.substr(path.rfind('/') + 1);
}

}  // namespace

void prepare_stack_walk() {
  Stack stack;
  _Unwind_Backtrace(add_frame, &stack);
}

// Abseil's own unwinder needs frame pointers, which a release build does not keep.
void walk_stack(absl::FunctionRef<void(const Frame&)> visit) {
  Stack stack;
  _Unwind_Backtrace(add_frame, &stack);
  const auto frames = std::span(stack.frames).first(stack.size);
  for (const void* told = nullptr; const Segment& segment : frames) {
    if (!segment.is_in_memory() || segment.header == told) continue;
    tell_symbolizer_of(segment);
    told = segment.header;
  }
  for (const Segment& segment : frames) {
    std::array<char, 512> name{};
    const bool is_known =
        absl::Symbolize(reinterpret_cast<void*>(segment.address), name.data(), name.size());
    visit({is_known ? name.data() : "?", short_name(segment), segment.address - segment.load_bias});
  }
}

}  // namespace cairn::server
