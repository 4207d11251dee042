#include <algorithm>
#include <array>
#include <string>
#include <vector>

#include "server/commands/data/data_commands.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"

namespace cairn::server {
namespace {

// A contiguous match: its offset in each of the two strings, and its length.
struct Run {
  std::size_t in_a;
  std::size_t in_b;
  std::size_t size;
};

// The classic table, where L(i, j) is the answer's length for the first i bytes of a and the first
// j of b. Along a row it rises by 0 or 1, so a cell is one bit, and an addition fills 64 at once
// (the bit-vector method of Crochemore and others).
class LengthTable {
 public:
  LengthTable(std::string_view a, std::string_view b)
      : width_((b.size() + kBits - 1) / kBits), level_((a.size() + 1) * width_, ~Word{0}) {
    // Only the bytes of a get a mask, which keeps the masks smaller than the table.
    std::array<std::vector<Word>, 256> places;
    for (const unsigned char byte : a) places[byte].resize(width_);
    for (std::size_t j = 0; j < b.size(); ++j) {
      std::vector<Word>& mask = places[static_cast<unsigned char>(b[j])];
      if (!mask.empty()) mask[j / kBits] |= Word{1} << (j % kBits);
    }

    for (std::size_t i = 0; i < a.size(); ++i) {
      const std::vector<Word>& mask = places[static_cast<unsigned char>(a[i])];
      Word carry = 0;
      for (std::size_t w = 0; w < width_; ++w) {
        const Word above = level_[i * width_ + w];
        const Word sum = above + (above & mask[w]) + carry;
        carry = sum < above || (sum == above && carry != 0) ? 1 : 0;
        level_[(i + 1) * width_ + w] = sum | (above & ~mask[w]);
      }
    }
  }

  // Whether L(i, j) > L(i, j - 1).
  bool rises(std::size_t i, std::size_t j) const {
    return (level_[i * width_ + (j - 1) / kBits] >> ((j - 1) % kBits) & 1) == 0;
  }

 private:
  using Word = std::uint64_t;
  static constexpr std::size_t kBits = 64;

  std::size_t width_;
  std::vector<Word> level_;
};

// The runs of the LCS, the last one first. Of equally long answers, picks the one that Redis does.
std::vector<Run> common_runs(std::string_view a, std::string_view b) {
  const LengthTable table(a, b);
  std::vector<Run> runs;
  for (std::size_t i = a.size(), j = b.size(); i > 0 && j > 0;) {
    std::size_t size = 0;
    for (; i > 0 && j > 0 && a[i - 1] == b[j - 1]; --i, --j) ++size;
    if (size > 0) {
      runs.push_back({i, j, size});
    } else if (table.rises(i, j)) {
      --i;
    } else {
      --j;
    }
  }
  return runs;
}

struct LcsOptions {
  LcsOptions(Context& ctx, Args args) {
    for (Options options(args); !options.done();) {
      if (options.take("LEN")) {
        length_only = true;
      } else if (options.take("IDX")) {
        indexes = true;
      } else if (options.take("WITHMATCHLEN")) {
        with_sizes = true;
      } else if (options.take("MINMATCHLEN", 1)) {
        min_size =
            static_cast<std::size_t>(std::max<std::int64_t>(to_integer(ctx, options.next()), 0));
      } else {
        options.refuse(ctx);
      }
    }
    if (length_only && indexes) {
      ctx.fail(CommandError("ERR If you want both the length and indexes, please just use IDX."));
    }
  }

  bool length_only = false;
  bool indexes = false;
  bool with_sizes = false;
  std::size_t min_size = 0;
};

std::string_view operand(Context& ctx, std::string_view key) {
  const storage::Record* record = ctx.find(key);
  if (record == nullptr) return {};
  if (record->type() == storage::String::kType) return record->text();
  return failed(ctx, CommandError("ERR The specified keys must contain string values"),
                std::string_view());
}

// Redis's limit, which counts four bytes a cell: by default, two strings of about 11,500 bytes.
void check_size(Context& ctx, std::string_view a, std::string_view b) {
  const std::size_t max_cells = ctx.settings.proto_max_bulk_len / 4;
  if (a.size() + 1 > max_cells / (b.size() + 1)) {
    ctx.fail(CommandError(
        "ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len"));
  }
}

void reply_runs(protocol::Reply& reply, std::vector<Run> runs, const LcsOptions& options) {
  std::erase_if(runs, [&](const Run& run) { return run.size < options.min_size; });
  reply.array(runs.size());
  for (const Run& run : runs) {
    reply.array(options.with_sizes ? 3 : 2);
    for (const std::size_t first : {run.in_a, run.in_b}) {
      reply.array(2);
      reply.count(first);
      reply.count(first + run.size - 1);
    }
    if (options.with_sizes) reply.count(run.size);
  }
}

void lcs(Context& ctx, Args args) {
  const std::string_view a = operand(ctx, args[0]);
  const std::string_view b = operand(ctx, args[1]);
  const LcsOptions options(ctx, args.subspan(2));
  check_size(ctx, a, b);
  if (ctx.has_failed()) return;

  const std::vector<Run> runs = common_runs(a, b);
  std::string common;
  for (std::size_t i = runs.size(); i-- > 0;) common += a.substr(runs[i].in_a, runs[i].size);
  if (options.length_only) return ctx.reply.count(common.size());
  if (!options.indexes) return ctx.reply.bulk(common);
  ctx.reply.map(2);
  ctx.reply.bulk("matches");
  reply_runs(ctx.reply, runs, options);
  ctx.reply.bulk("len");
  ctx.reply.count(common.size());
}

}  // namespace

void add_lcs_commands(CommandTable& table) {
  // clang-format off
  table.add(Group::string, {
      {"lcs", lcs, -3, kReadOnly, {keys(1, 2, kRO | kAccess)}, "7.0.0",
       "key1 key2 [LEN] [IDX] [MINMATCHLEN len] [WITHMATCHLEN]",
       "Find the longest common subsequence of two strings, if the product of their lengths is "
       "under a quarter of proto-max-bulk-len."},
  });
  // clang-format on
}

}  // namespace cairn::server
