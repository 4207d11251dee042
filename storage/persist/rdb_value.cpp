#include "storage/persist/rdb_value.hpp"

#include <bit>
#include <cmath>

#include <fmt/core.h>

#include "storage/persist/crc64.hpp"
#include "storage/persist/rdb_packing.hpp"
#include "storage/persist/rdb_stream.hpp"
#include "storage/types/hash.hpp"
#include "storage/types/list.hpp"
#include "storage/types/set.hpp"
#include "storage/types/sorted_set.hpp"

namespace cairn::storage::rdb {
namespace {

enum class Kind : std::uint8_t {
  string = 0,
  list = 1,
  set = 2,
  zset_with_text_scores = 3,
  hash = 4,
  zset = 5,
  early_module = 6,
  module = 7,
  hash_zipmap = 9,
  list_ziplist = 10,
  set_intset = 11,
  zset_ziplist = 12,
  hash_ziplist = 13,
  list_of_ziplists = 14,
  stream_1 = 15,
  hash_listpack = 16,
  zset_listpack = 17,
  list_of_listpacks = 18,
  stream_2 = 19,
  set_listpack = 20,
  stream_3 = 21,
  first_with_field_expiry = 22,
  last_with_field_expiry = 25,
};

// Each builder takes a collection's items in any encoding, and refuses what no collection holds.
template <class T>
struct Builder {
  Builder(Input& input, const EncodingLimits& limits)
      : in(input), editor(*value, {nullptr, limits}) {}

  void expect_new(bool is_new) const {
    if (!is_new) throw in.error("a collection has the same member twice");
  }

  Input& in;
  std::unique_ptr<T> value = std::make_unique<T>();
  typename T::Editor editor;
};

template <class Elements>
void add(Builder<List>& list, Elements& from) {
  list.editor.insert(list.editor.size(), from.next());
}

template <class Elements>
void add(Builder<Set>& set, Elements& from) {
  set.expect_new(set.editor.insert(from.next()));
}

template <class Elements>
void add(Builder<Hash>& hash, Elements& from) {
  const std::string_view field = from.next();
  hash.expect_new(hash.editor.set(field, from.next()));
}

// Elements that follow each other as the file's own strings.
struct Strings {
  std::string_view next() { return in.string(scratch[++taken % 2]); }

  Input& in;
  Kind kind;
  std::string scratch[2];
  std::size_t taken = 0;
};

double next_score(Unpacker& from) {
  return protocol::parse_loose_double(from.next()).value_or(NAN);
}

double next_score(Strings& from) {
  if (from.kind == Kind::zset) return std::bit_cast<double>(from.in.little_endian(8));
  constexpr std::uint8_t kFirstSpecial = 253;
  constexpr double kSpecial[] = {NAN, HUGE_VAL, -HUGE_VAL};
  const std::uint8_t size = from.in.byte();
  if (size >= kFirstSpecial) return kSpecial[size - kFirstSpecial];
  return protocol::parse_loose_double(from.in.take(size)).value_or(NAN);
}

template <class Elements>
void add(Builder<SortedSet>& set, Elements& from) {
  const std::string_view member = from.next();
  const double score = next_score(from);
  if (std::isnan(score)) throw set.in.error("a score is not a number");
  const std::size_t size = set.value->size();
  set.editor.set(member, score);
  set.expect_new(set.value->size() > size);
}

template <class T>
std::unique_ptr<Value> finish(Builder<T>& built) {
  if constexpr (requires { built.editor.finish(); }) built.editor.finish();
  return std::move(built.value);
}

template <class T>
void add_packed(Builder<T>& built, Packing packing) {
  std::string scratch;
  const std::string_view bytes = built.in.string(scratch);
  try {
    for (Unpacker elements(packing, bytes); !elements.done();) add(built, elements);
  } catch (const FormatError& error) {
    throw built.in.error(error.what());  // with the offset in the file
  }
}

struct Reader {
  template <class T>
  std::unique_ptr<Value> plain() const {
    Builder<T> built(in, limits);
    Strings elements{in, kind};
    for (auto left = in.length(); left > 0; --left) add(built, elements);
    return finish(built);
  }

  template <class T>
  std::unique_ptr<Value> packed(Packing packing) const {
    Builder<T> built(in, limits);
    add_packed(built, packing);
    return finish(built);
  }

  std::unique_ptr<Value> chained(Packing packing) const {
    constexpr std::uint64_t kOneElement = 1;
    constexpr std::uint64_t kPacked = 2;
    Builder<List> built(in, limits);
    Strings elements{in, kind};
    for (auto left = in.length(); left > 0; --left) {
      const std::uint64_t node = packing == Packing::listpack ? in.length() : kPacked;
      if (node != kOneElement && node != kPacked)
        throw in.error("a list's node is of no known kind");
      node == kPacked ? add_packed(built, packing) : add(built, elements);
    }
    return finish(built);
  }

  std::unique_ptr<Value> read() const {
    using enum Kind;
    // clang-format off
    switch (kind) {
      case list:                  return plain<List>();
      case set:                   return plain<Set>();
      case hash:                  return plain<Hash>();
      case zset:
      case zset_with_text_scores: return plain<SortedSet>();
      case hash_zipmap:           return packed<Hash>(Packing::zipmap);
      case hash_ziplist:          return packed<Hash>(Packing::ziplist);
      case hash_listpack:         return packed<Hash>(Packing::listpack);
      case set_intset:            return packed<Set>(Packing::intset);
      case set_listpack:          return packed<Set>(Packing::listpack);
      case zset_ziplist:          return packed<SortedSet>(Packing::ziplist);
      case zset_listpack:         return packed<SortedSet>(Packing::listpack);
      case list_ziplist:          return packed<List>(Packing::ziplist);
      case list_of_ziplists:      return chained(Packing::ziplist);
      case list_of_listpacks:     return chained(Packing::listpack);
      case stream_1:              return read_stream(in, 1, limits);
      case stream_2:              return read_stream(in, 2, limits);
      case stream_3:              return read_stream(in, 3, limits);
      case early_module:
      case module:                throw module_data(in);
      default:                    break;
    }
    // clang-format on
    if (kind >= first_with_field_expiry && kind <= last_with_field_expiry) {
      throw Unsupported("a hash with field expiries is not supported", in.offset());
    }
    throw in.error(fmt::format("{} is no known type of value", static_cast<int>(kind)));
  }

  Input& in;
  Kind kind;
  const EncodingLimits& limits;
};

template <class T>
const T& with_size(Output& out, const Record& record) {
  const auto& collection = static_cast<const T&>(*record.value());
  out.length(collection.size());
  return collection;
}

constexpr std::size_t kVersionBytes = 2;
constexpr std::size_t kChecksumBytes = 8;

}  // namespace

std::uint8_t type_of(const Record& record) {
  // In the order of Type.
  constexpr Kind kWritten[] = {Kind::string, Kind::list, Kind::set,
                               Kind::zset,   Kind::hash, Kind::stream_2};
  return static_cast<std::uint8_t>(kWritten[static_cast<std::size_t>(record.type())]);
}

void write_value(Output& out, const Record& record) {
  switch (record.type()) {
    case Type::string:
      return out.string(record.text());
    case Type::list:
      return with_size<List>(out, record).walk(0, Direction::forward, [&](std::string_view item) {
        out.string(item);
        return true;
      });
    case Type::set:
      return with_size<Set>(out, record).for_each([&](std::string_view item) { out.string(item); });
    case Type::zset:
      return with_size<SortedSet>(out, record).for_each([&](SortedSet::Item item) {
        out.string(item.member);
        out.eight_bytes(std::bit_cast<std::uint64_t>(item.score));
      });
    case Type::hash:
      return with_size<Hash>(out, record).for_each([&](Pair pair) {
        out.string(pair.name);
        out.string(pair.value);
      });
    case Type::stream:
      return write_stream(out, static_cast<const Stream&>(*record.value()));
  }
}

Record::Ptr read_value(Input& in, std::uint8_t type, std::string_view key, Deadline deadline,
                       const EncodingLimits& limits) {
  if (Kind{type} == Kind::string) {
    std::string scratch;
    return Record::make(key, in.string(scratch), deadline);
  }
  std::unique_ptr<Value> value = Reader{in, Kind{type}, limits}.read();
  return value->vacant() ? nullptr : Record::make(key, std::move(value), deadline);
}

// The id is nine characters of six bits each, and then ten bits of version.
Unsupported module_data(Input& in) {
  constexpr std::string_view kAlphabet =
      "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
  const std::uint64_t id = in.length();
  std::string name;
  for (int shift = 58; shift >= 10; shift -= 6) name += kAlphabet[id >> shift & 63];
  return {fmt::format("data of the Redis module type '{}' is not supported", name), in.offset()};
}

std::string seal_payload(std::string contents) {
  append_little_endian(contents, kVersionWritten, kVersionBytes);
  append_little_endian(contents, crc64(contents), kChecksumBytes);
  return contents;
}

std::string dump(const Record& record, Compression compression) {
  Output out(compression);
  out.byte(type_of(record));
  write_value(out, record);
  return seal_payload(std::move(out.bytes));
}

std::optional<Payload> open_payload(std::string_view payload) {
  if (payload.size() < kVersionBytes + kChecksumBytes) return std::nullopt;
  ByteReader in(payload);
  const std::string_view contents = in.take(payload.size() - kVersionBytes - kChecksumBytes);
  const auto version = static_cast<int>(in.little_endian(kVersionBytes));
  const std::uint64_t expected = crc64(payload.substr(0, in.offset()));
  if (version > kNewestVersionRead || in.little_endian(kChecksumBytes) != expected) {
    return std::nullopt;
  }
  return Payload{contents, version};
}

}  // namespace cairn::storage::rdb
