// A type of value: how often each integer has been seen, as for latencies in milliseconds.
//
//   HIST.ADD key sample            the number of samples so far
//   HIST.CLAMP key limit           counts every larger sample as the limit
//   HIST.PERCENTILE key percent    the least sample that this share of all is at or below
#include <cstddef>
#include <cstdint>
#include <map>

#include <cairn/plugin.hpp>

namespace {

struct Histogram {
  std::map<std::int64_t, std::int64_t> counts;
  std::int64_t total = 0;

  void add(std::int64_t sample, std::int64_t count) {
    counts[sample] += count;
    total += count;
  }

  void save(cairn::Encoder& out) const {
    out.count(counts.size());
    for (const auto& [sample, count] : counts) {
      out.integer(sample);
      out.integer(count);
    }
  }

  static Histogram load(cairn::Decoder& in) {
    constexpr std::int64_t kMostSamples = std::int64_t{1} << 56;
    Histogram histogram;
    for (std::size_t left = in.count(); left > 0; --left) {
      const std::int64_t sample = in.integer();
      const std::int64_t count = in.integer();
      if (count < 1 || count > kMostSamples - histogram.total)
        throw cairn::Error("ERR", "a count is out of range");
      histogram.add(sample, count);
    }
    return histogram;
  }

  std::size_t bytes() const { return sizeof(Histogram) + (48 * counts.size()); }
};

// The frequent write says how to undo itself, and so costs the same whatever the histogram's size.
void add(cairn::Edit<Histogram>& key, cairn::Args args, cairn::Reply& reply) {
  const std::int64_t sample = args.integer(1);
  const std::int64_t total = key.get() != nullptr ? key.get()->total : 0;
  Histogram& histogram = key.change([sample, total](Histogram& changed) {
    if (changed.total == total) return;  // add() has found no memory
    if (--changed.counts[sample] == 0) changed.counts.erase(sample);
    changed.total = total;
  });
  histogram.add(sample, 1);
  reply.integer(histogram.total);
}

// The rare one leaves that to the server.
void clamp(cairn::Edit<Histogram>& key, cairn::Args args, cairn::Reply& /*reply*/) {
  const std::int64_t limit = args.integer(1);
  if (key.get() == nullptr) return;
  auto& counts = key.change().counts;
  for (auto above = counts.upper_bound(limit); above != counts.end(); above = counts.erase(above))
    counts[limit] += above->second;
}

void percentile(const Histogram* histogram, cairn::Args args, cairn::Reply& reply) {
  const std::int64_t percent = args.integer(1);
  if (percent < 0 || percent > 100) return reply.refuse("ERR", "percent must be from 0 to 100");
  if (histogram == nullptr) return reply.null();
  std::int64_t seen = 0;
  for (const auto& [sample, count] : histogram->counts) {
    seen += count;
    if (100 * seen >= percent * histogram->total) return reply.integer(sample);
  }
  reply.null();
}

}  // namespace

CAIRN_PLUGIN("histogram", 1, plugin) {
  auto type = plugin.add_type<Histogram>("histogram", 1);
  type.writer("HIST.ADD", 2, add);
  type.writer("HIST.CLAMP", 2, clamp);
  type.reader("HIST.PERCENTILE", 2, percentile);
}
