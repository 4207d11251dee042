#include <algorithm>
#include <vector>

#include <fmt/core.h>

#include "server/commands/data/data_commands.hpp"
#include "server/commands/data/scoring.hpp"
#include "server/commands/data/storing.hpp"
#include "server/table/arguments.hpp"
#include "server/table/command_table.hpp"
#include "server/table/context.hpp"
#include "storage/encodings/geohash.hpp"

namespace cairn::server {
namespace {

namespace geo = storage::geo;
using geo::Point;
using storage::SortedSet;
using Item = SortedSet::Item;

Point take_point(Context& ctx, Options& options) {
  const Point point{to_double(ctx, options.next()), to_double(ctx, options.next())};
  if (geo::is_valid(point)) return point;
  return failed(ctx,
                CommandError(fmt::format("ERR invalid longitude,latitude pair {:f},{:f}",
                                         point.longitude, point.latitude)),
                Point{});
}

double meters_in(Context& ctx, std::string_view unit) {
  constexpr std::pair<std::string_view, double> kUnits[] = {
      {"m", 1}, {"km", 1000}, {"ft", 0.3048}, {"mi", 1609.34}};
  for (const auto& [name, meters] : kUnits) {
    if (protocol::equals_ignoring_case(unit, name)) return meters;
  }
  return failed(ctx, CommandError("ERR unsupported unit provided. please use M, KM, FT, MI"), 1.0);
}

std::optional<Point> place_of(const SortedSet* set, std::string_view member) {
  const auto score = set != nullptr ? set->score(member) : std::nullopt;
  return score ? std::optional(geo::from_score(*score)) : std::nullopt;
}

void write_point(Context& ctx, Point point) {
  ctx.reply.array(2);
  for (const double degrees : {point.longitude, point.latitude}) {
    ctx.spelling() == Spelling::redis_8 ? ctx.reply_real(degrees)
                                        : ctx.reply.real(protocol::format_long_double(degrees));
  }
}

geo::Area take_polygon(Context& ctx, Options& options) {
  const std::int64_t count = to_integer(ctx, options.next(), "ERR invalid number of vertices");
  if (count < 3 || count > std::ssize(options.rest()) / 2)
    return failed(ctx, CommandError("ERR GEOSEARCH BYPOLYGON must have at least 3 vertices"),
                  geo::Area{});
  std::vector<Point> corners(count);
  for (Point& corner : corners) corner = take_point(ctx, options);
  return ctx.has_failed() ? geo::Area{} : geo::Area::within(std::move(corners));
}

void write_distance(protocol::Reply& reply, double distance) {
  reply.bulk(fmt::format("{:.4f}", distance));
}

void geoadd(Context& ctx, Args args) {
  ScoreRules rules;
  Options options(args.subspan(1));
  while (options.flag("NX", rules.only_new) || options.flag("XX", rules.only_existing) ||
         options.flag("CH", rules.count_changed)) {
  }
  if (options.done() || options.rest().size() % 3 != 0 || (rules.only_new && rules.only_existing)) {
    return ctx.fail(syntax_error());
  }
  std::vector<Item> items;
  while (!options.done() && !ctx.has_failed())
    items.push_back({geo::to_score(take_point(ctx, options)), options.next()});
  add_scores(ctx, args[0], items, rules);
}

void geopos(Context& ctx, Args args) {
  const auto* set = ctx.find<SortedSet>(args[0]);
  ctx.reply.array(args.size() - 1);
  for (const std::string_view member : args.subspan(1)) {
    const auto point = place_of(set, member);
    point ? write_point(ctx, *point) : ctx.reply.null_array();
  }
}

void geohash(Context& ctx, Args args) {
  const auto* set = ctx.find<SortedSet>(args[0]);
  ctx.reply.array(args.size() - 1);
  for (const std::string_view member : args.subspan(1)) {
    const auto point = place_of(set, member);
    point ? ctx.reply.bulk(geo::to_text(*point)) : ctx.reply.null();
  }
}

void geodist(Context& ctx, Args args) {
  if (args.size() > 4) return ctx.fail(syntax_error());
  const double unit = args.size() == 4 ? meters_in(ctx, args[3]) : 1;
  const auto* set = ctx.find<SortedSet>(args[0]);
  const auto from = place_of(set, args[1]);
  const auto to = place_of(set, args[2]);
  if (!from || !to) return ctx.reply.null();
  write_distance(ctx.reply, geo::meters_between(*from, *to) / unit);
}

// One GEOSEARCH, GEORADIUS or variant of them. They differ only in how their arguments are parsed.
class Search {
 public:
  Search(Context& ctx, std::string_view key) : ctx_(ctx), set_(ctx.find<SortedSet>(key)) {}

  void read_georadius(Options options, bool by_member) {
    by_member ? center_on(options.next()) : take_center(options);
    if (by_member && set_ == nullptr) {
      // Redis ignores the radius if the key is absent.
      options = Options(options.rest().subspan(2));
    } else {
      take_radius(options);
    }
    while (!options.done() && !ctx_.has_failed()) {
      if (take_common(options)) continue;
      stores_distance_ = options.take("STOREDIST", 1);
      if (!ctx_.command.has(kWrite) || !(stores_distance_ || options.take("STORE", 1))) {
        return ctx_.fail(syntax_error());
      }
      destination_ = options.next();
    }
    check_no_details("STORE option in GEORADIUS");
  }

  void read_geosearch(Options options, std::optional<std::string_view> destination) {
    destination_ = destination;
    std::string_view origin;
    std::string_view shape;
    // An option may be repeated, but not mixed with its alternative.
    const auto take = [&](std::string_view& chosen, std::string_view name, std::size_t values) {
      if ((!chosen.empty() && chosen != name) || !options.take(name, values)) return false;
      chosen = name;
      return true;
    };
    while (!options.done() && !ctx_.has_failed()) {
      if (take(origin, "FROMMEMBER", 1)) {
        center_on(options.next());
      } else if (take(origin, "FROMLONLAT", 2)) {
        take_center(options);
      } else if (take(shape, "BYRADIUS", 2)) {
        take_radius(options);
      } else if (take(shape, "BYBOX", 3)) {
        take_box(options);
      } else if (take(shape, "BYPOLYGON", 1)) {
        // A polygon has its own center.
        if (!origin.empty() && origin != shape) return ctx_.fail(syntax_error());
        origin = shape;
        area_ = take_polygon(ctx_, options);
      } else if (!take_common(options) &&
                 !(destination && options.flag("STOREDIST", stores_distance_))) {
        return ctx_.fail(syntax_error());
      }
    }
    check_no_details("GEOSEARCHSTORE");
    require(origin, "FROMMEMBER or FROMLONLAT");
    require(shape, "BYRADIUS and BYBOX");
  }

  void run(std::string_view event) {
    if (any_ && count_ == 0)
      return ctx_.fail(CommandError("ERR the ANY argument requires COUNT argument"));
    if (ctx_.has_failed()) return;
    if (set_ != nullptr) find_matches();
    if (order_ != 0 || (count_ > 0 && !any_)) {
      std::ranges::stable_sort(matches_, {}, [&](const Match& match) {
        return order_ < 0 ? -match.distance : match.distance;
      });
    }
    if (count_ > 0 && matches_.size() > count_) matches_.resize(count_);
    if (!destination_) return reply();
    NewValue<SortedSet> result(ctx_);
    for (const auto& [item, distance] : matches_) {
      result.editor.set(item.member, stores_distance_ ? distance : item.score);
    }
    // Replicate the result: ties, ANY and a distance's last digits differ between implementations.
    result.store(ctx_, *destination_, event, Replicate::by_result);
  }

 private:
  struct Match {
    Item item;
    double distance = 0;  // in the request's unit
  };

  void take_center(Options& options) { area_.center = take_point(ctx_, options); }

  void center_on(std::string_view member) {
    if (set_ == nullptr) return;
    const auto point = place_of(set_, member);
    if (!point) return ctx_.fail(CommandError("ERR could not decode requested zset member"));
    area_.center = *point;
  }

  void take_radius(Options& options) {
    const double radius = to_double(ctx_, options.next(), "ERR need numeric radius");
    if (radius < 0) return ctx_.fail(CommandError("ERR radius cannot be negative"));
    unit_ = meters_in(ctx_, options.next());
    area_.radius = radius * unit_;
  }

  void take_box(Options& options) {
    const double width = to_double(ctx_, options.next(), "ERR need numeric width");
    const double height = to_double(ctx_, options.next(), "ERR need numeric height");
    if (width < 0 || height < 0)
      return ctx_.fail(CommandError("ERR height or width cannot be negative"));
    unit_ = meters_in(ctx_, options.next());
    area_.width = width * unit_;
    area_.height = height * unit_;
  }

  bool take_common(Options& options) {
    if (options.take("ASC")) {
      order_ = 1;
    } else if (options.take("DESC")) {
      order_ = -1;
    } else if (options.take("COUNT", 1)) {
      const std::int64_t count = to_integer(ctx_, options.next());
      if (count <= 0) ctx_.fail(CommandError("ERR COUNT must be > 0"));
      count_ = count;
    } else {
      return options.flag("WITHDIST", with_distance_) || options.flag("WITHHASH", with_hash_) ||
             options.flag("WITHCOORD", with_point_) || options.flag("ANY", any_);
    }
    return true;
  }

  std::size_t details() const {
    return (with_distance_ ? 1 : 0) + (with_hash_ ? 1 : 0) + (with_point_ ? 1 : 0);
  }

  void check_no_details(std::string_view subject) const {
    if (!destination_ || details() == 0) return;
    return ctx_.fail(CommandError(fmt::format(
        "ERR {} is not compatible with WITHDIST, WITHHASH and WITHCOORD options", subject)));
  }

  void require(std::string_view chosen, std::string_view choices) const {
    if (!chosen.empty() || ctx_.has_failed()) return;
    return ctx_.fail(CommandError(
        fmt::format("ERR exactly one of {} can be specified for {}", choices, ctx_.request[0])));
  }

  void find_matches() {
    constexpr std::size_t kBatch = 256;
    const auto wants_more = [&] { return !any_ || matches_.size() < count_; };
    const auto rank_of = [&](double score) {
      return set_->count_while([&](Item item) { return item.score < score; });
    };
    const auto consider = [&](Item item) {
      if (!wants_more()) return;
      const auto distance = area_.distance_to(geo::from_score(item.score));
      if (distance) matches_.push_back({item, *distance / unit_});
    };
    for (const auto& [low, high] : area_.score_ranges()) {
      const std::size_t end = rank_of(high);
      for (std::size_t first = rank_of(low); first < end && wants_more(); first += kBatch) {
        set_->for_range(first, std::min(kBatch, end - first), storage::Direction::forward,
                        consider);
      }
    }
  }

  void reply() const {
    protocol::Reply& out = ctx_.reply;
    out.array(matches_.size());
    for (const auto& [item, distance] : matches_) {
      if (details() > 0) out.array(1 + details());
      out.bulk(item.member);
      if (with_distance_) write_distance(out, distance);
      if (with_hash_) out.integer(static_cast<std::int64_t>(item.score));
      if (with_point_) write_point(ctx_, geo::from_score(item.score));
    }
  }

  Context& ctx_;
  const SortedSet* set_;
  geo::Area area_;
  double unit_ = 1;
  int order_ = 0;  // 1 for the nearest first, -1 for the farthest
  std::size_t count_ = 0;
  bool any_ = false;
  bool with_distance_ = false;
  bool with_hash_ = false;
  bool with_point_ = false;
  std::optional<std::string_view> destination_;
  bool stores_distance_ = false;
  std::vector<Match> matches_;
};

template <bool ByMember>
void georadius(Context& ctx, Args args) {
  Search search(ctx, args[0]);
  search.read_georadius(Options(args.subspan(1)), ByMember);
  search.run("georadiusstore");
}

void geosearch(Context& ctx, Args args) {
  Search search(ctx, args[0]);
  search.read_geosearch(Options(args.subspan(1)), std::nullopt);
  search.run({});
}

void geosearchstore(Context& ctx, Args args) {
  Search search(ctx, args[1]);
  search.read_geosearch(Options(args.subspan(2)), args[0]);
  search.run("geosearchstore");
}

}  // namespace

void add_geo_commands(CommandTable& table) {
  constexpr KeySpec kRead = key(1, kRO | kAccess);
  // If STORE is repeated the last one counts, and the key specs find only the first.
  constexpr Flags kMayStore = kWrite | kDenyOom | kFindsKeys;
  const auto stored_from = [&](int position) {
    return std::vector{kRead, key_after("STORE", position, kOW | kUpdate),
                       key_after("STOREDIST", position, kOW | kUpdate)};
  };
  // clang-format off
  table.add(Group::geo, {
      {"geoadd", geoadd, -5, kWrite | kDenyOom, {key(1, kRW | kUpdate)}, "3.2.0",
       "key [NX|XX] [CH] longitude latitude member [longitude latitude member ...]",
       "Add places to a sorted set."},
      {"geopos", geopos, -2, kReadOnly, {kRead}, "3.2.0",
       "key [member ...]", "Get the longitudes and latitudes of places."},
      {"geohash", geohash, -2, kReadOnly, {kRead}, "3.2.0",
       "key [member ...]", "Get the standard geohashes of places."},
      {"geodist", geodist, -4, kReadOnly, {kRead}, "3.2.0",
       "key member1 member2 [M|KM|FT|MI]", "Get the distance between two places."},
      {"geosearch", geosearch, -7, kReadOnly, {kRead}, "6.2.0",
       "key <<FROMMEMBER member | FROMLONLAT longitude latitude> "
       "<BYRADIUS radius M|KM|FT|MI | BYBOX width height M|KM|FT|MI> | "
       "BYPOLYGON count longitude latitude longitude latitude longitude latitude "
       "[longitude latitude ...]> [ASC|DESC] "
       "[COUNT count [ANY]] [WITHCOORD] [WITHDIST] [WITHHASH]",
       "Find the places in a circle, a box or a polygon."},
      {"geosearchstore", geosearchstore, -8, kWrite | kDenyOom,
       {key(1, kOW | kUpdate), key(2, kRO | kAccess)}, "6.2.0",
       "destination source <<FROMMEMBER member | FROMLONLAT longitude latitude> "
       "<BYRADIUS radius M|KM|FT|MI | BYBOX width height M|KM|FT|MI> | "
       "BYPOLYGON count longitude latitude longitude latitude longitude latitude "
       "[longitude latitude ...]> [ASC|DESC] "
       "[COUNT count [ANY]] [STOREDIST]", "Store the result of GEOSEARCH."},
      {"georadius", georadius<false>, -6, kMayStore, stored_from(6), "3.2.0",
       "key longitude latitude radius M|KM|FT|MI [WITHCOORD] [WITHDIST] [WITHHASH] "
       "[COUNT count [ANY]] [ASC|DESC] [STORE key] [STOREDIST key]",
       "An older form of GEOSEARCH, around a point."},
      {"georadius_ro", georadius<false>, -6, kReadOnly, {kRead}, "3.2.10",
       "key longitude latitude radius M|KM|FT|MI [WITHCOORD] [WITHDIST] [WITHHASH] "
       "[COUNT count [ANY]] [ASC|DESC]", "GEORADIUS without STORE."},
      {"georadiusbymember", georadius<true>, -5, kMayStore, stored_from(5), "3.2.0",
       "key member radius M|KM|FT|MI [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] "
       "[ASC|DESC] [STORE key] [STOREDIST key]", "An older form of GEOSEARCH, around a member."},
      {"georadiusbymember_ro", georadius<true>, -5, kReadOnly, {kRead}, "3.2.10",
       "key member radius M|KM|FT|MI [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] "
       "[ASC|DESC]", "GEORADIUSBYMEMBER without STORE."},
  });
  // clang-format on
}

}  // namespace cairn::server
