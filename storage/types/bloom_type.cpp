// The TypeInfo of Bloom filters, and Redis's two forms of them: in RDB files, and for BF.SCANDUMP.

#include <bit>
#include <deque>
#include <utility>

#include <fmt/core.h>

#include "storage/persist/rdb_fields.hpp"
#include "storage/type_info.hpp"
#include "storage/types/bloom.hpp"

namespace cairn::storage {
namespace {

// A filter's options. The first two have been set in every filter since RedisBloom 2.0.
constexpr std::uint64_t kBloomExactSize = 1;  // and not rounded to a power of two
constexpr std::uint64_t kBloomLongHashes = 4;
constexpr std::uint64_t kBloomNoScaling = 8;
constexpr std::uint64_t kBloomUsualOptions = kBloomExactSize | kBloomLongHashes;
constexpr std::uint64_t kBloomUsualExpansion = 2;

// What both forms start with.
struct BloomSummary {
  static BloomSummary of(const Bloom& filter) {
    return {filter.total(&Bloom::Shape::items), filter.layers().size(),
            kBloomUsualOptions | (filter.expansion() ? 0 : kBloomNoScaling),
            filter.expansion().value_or(kBloomUsualExpansion)};
  }

  std::unique_ptr<Bloom> make_filter(const ByteReader& in) const {
    if ((options & ~kBloomNoScaling) != kBloomUsualOptions) {
      throw Unsupported(fmt::format("a Bloom filter with the options {}, as from before RedisBloom "
                                    "2.0, is not supported",
                                    options),
                        in.offset());
    }
    if (layers == 0 || layers > Bloom::kMostLayers || expansion > Bloom::kMostExpansion)
      throw in.error("a Bloom filter's layers or expansion are out of range");
    const bool scales = (options & kBloomNoScaling) == 0 && expansion > 0;
    return std::make_unique<Bloom>(scales ? std::optional(expansion) : std::nullopt);
  }

  std::uint64_t items;
  std::uint64_t layers;
  std::uint64_t options;
  std::uint64_t expansion;
};

// `rounded_to` is the power of two that the bits were rounded to, which only old filters have.
void check_bloom_layer(const Bloom::Shape& shape, std::uint64_t rounded_to, const ByteReader& in) {
  if (!shape.is_valid() || rounded_to != 0) throw in.error("a Bloom filter's layer is malformed");
}

template <int version>
Record::Ptr load_bloom(const Loading& loading) {
  using namespace rdb::fields;
  rdb::Input& in = loading.in;
  const BloomSummary summary{read_number(in), read_number(in), read_number(in),
                             version >= 4 ? read_number(in) : kBloomUsualExpansion};
  auto filter = summary.make_filter(in);
  std::string scratch;
  for (std::uint64_t i = 0; i < summary.layers; ++i) {
    Bloom::Shape shape{.capacity = read_number(in), .error = read_real(in)};
    shape.hashes = read_number(in);
    shape.bits_per_item = read_real(in);
    shape.bits = read_number(in);
    const std::uint64_t rounded_to = read_number(in);
    const std::string_view bits = read_string(in, scratch);
    shape.bytes = bits.size();
    shape.items = read_number(in);
    check_bloom_layer(shape, rounded_to, in);
    filter->add_layer(shape, bits);
  }
  read_tag(in, Tag::end);
  return loading.make_record(std::move(filter));
}

std::vector<Bloom::Shape> shapes_of(const Bloom& filter) {
  std::vector<Bloom::Shape> shapes;
  for (const Bloom::Layer& layer : filter.layers()) shapes.push_back(layer.shape);
  return shapes;
}

// write_bits(i) writes the bits of a layer as a string.
void write_bloom(rdb::Output& out, const BloomSummary& summary,
                 std::span<const Bloom::Shape> shapes,
                 absl::FunctionRef<void(std::size_t)> write_bits) {
  using namespace rdb::fields;
  for (const auto number : {summary.items, summary.layers, summary.options, summary.expansion})
    write_number(out, number);
  for (std::size_t i = 0; i < shapes.size(); ++i) {
    write_number(out, shapes[i].capacity);
    write_real(out, shapes[i].error);
    write_number(out, shapes[i].hashes);
    write_real(out, shapes[i].bits_per_item);
    write_number(out, shapes[i].bits);
    write_number(out, 0);
    write_tag(out, Tag::string);
    write_bits(i);
    write_number(out, shapes[i].items);
  }
  write_tag(out, Tag::end);
}

void save_bloom(rdb::Output& out, const Record& record) {
  const auto filter = record.as<Bloom>();
  write_bloom(out, BloomSummary::of(*filter), shapes_of(*filter),
              [&](std::size_t i) { out.string(filter->layers()[i].bits->text()); });
}

class FrozenBloom final : public rdb::FrozenValue {
 public:
  explicit FrozenBloom(const Bloom& filter)
      : summary_(BloomSummary::of(filter)), shapes_(shapes_of(filter)) {
    for (const Bloom::Layer& layer : filter.layers()) bits_.emplace_back(*layer.bits);
  }

  void write(rdb::Output& out, Pause pause) override {
    write_bloom(out, summary_, shapes_, [&](std::size_t i) {
      out.length(bits_[i].size());
      bits_[i].for_each_page([&](std::string_view page) { out.bytes += page; }, pause);
    });
  }

 private:
  BloomSummary summary_;
  std::vector<Bloom::Shape> shapes_;
  std::deque<String::Past> bits_;
};

std::unique_ptr<rdb::FrozenValue> freeze_bloom(const Value& value) {
  return std::make_unique<FrozenBloom>(static_cast<const Bloom&>(value));
}

constexpr std::string_view kBloomName = "MBbloom--";
constexpr rdb::TypeId kBloomId(kBloomName, 4);
constexpr RdbForm kBloomForms[] = {
    {kBloomId, load_bloom<4>}, {{kBloomName, 3}, load_bloom<3>}, {{kBloomName, 2}, load_bloom<2>}};

}  // namespace

std::string header_of(const Bloom& filter) {
  std::string out;
  const BloomSummary summary = BloomSummary::of(filter);
  append_little_endian(out, summary.items, 8);
  for (const auto number : {summary.layers, summary.options, summary.expansion})
    append_little_endian(out, number, 4);
  for (const Bloom::Shape& shape : shapes_of(filter)) {
    for (const auto number : {shape.bytes, shape.bits, shape.items})
      append_little_endian(out, number, 8);
    for (const double number : {shape.error, shape.bits_per_item})
      append_little_endian(out, std::bit_cast<std::uint64_t>(number), 8);
    append_little_endian(out, shape.hashes, 4);
    append_little_endian(out, shape.capacity, 8);
    append_little_endian(out, 0, 1);
  }
  return out;
}

std::unique_ptr<Bloom> bloom_from_header(std::string_view header, std::size_t most_bytes) {
  ByteReader in(header);
  const BloomSummary summary{in.little_endian(8), in.little_endian(4), in.little_endian(4),
                             in.little_endian(4)};
  auto filter = summary.make_filter(in);
  for (std::uint64_t i = 0; i < summary.layers; ++i) {
    Bloom::Shape shape;
    for (auto* number : {&shape.bytes, &shape.bits, &shape.items}) *number = in.little_endian(8);
    for (double* number : {&shape.error, &shape.bits_per_item})
      *number = std::bit_cast<double>(in.little_endian(8));
    shape.hashes = in.little_endian(4);
    shape.capacity = in.little_endian(8);
    check_bloom_layer(shape, in.byte(), in);
    if (shape.bytes > most_bytes) throw in.error("the filter would exceed proto-max-bulk-len");
    most_bytes -= shape.bytes;
    filter->add_layer(shape);
  }
  if (in.left() > 0) throw in.error("the header is too long");
  return filter;
}

constinit const TypeInfo kBloomType{
    .name = kBloomName,
    .acl_category = "bloom",
    .rdb_id = kBloomId,
    .rdb_forms = kBloomForms,
    .save = save_bloom,
    .freeze = freeze_bloom,
};

}  // namespace cairn::storage
