#include "storage/encodings/geohash.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <span>
#include <string_view>

namespace cairn::storage::geo {
namespace {

constexpr int kBitsPerAxis = 26;
constexpr double kMaxLongitude = 180;
constexpr double kMaxLatitude = 85.05112878;
// Redis's, so that distances agree with it to the last digit.
constexpr double kEarthRadius = 6372797.560856;
constexpr double kHalfEquator = 20037726.37;
constexpr double kRadiansPerDegree = std::numbers::pi / 180;

// An axis from -limit to limit, divided into 2^bits cells.
struct Axis {
  double limit;
  int bits = kBitsPerAxis;

  std::int64_t cells() const { return std::int64_t{1} << bits; }
  std::int64_t cell_of(double degrees) const {
    return static_cast<std::int64_t>((degrees + limit) / (2 * limit) *
                                     static_cast<double>(cells()));
  }
  double start_of(std::int64_t cell) const {
    return -limit + (static_cast<double>(cell) / static_cast<double>(cells()) * (2 * limit));
  }
  double middle_of(std::int64_t cell) const {
    return std::clamp((start_of(cell) + start_of(cell + 1)) / 2, -limit, limit);
  }
};

// Every other run of `width` bits, from the lowest: 0x5555..., 0x3333... and so on.
constexpr std::uint64_t alternate_runs(int width) {
  return ~std::uint64_t{0} / ((std::uint64_t{1} << width) + 1);
}

std::uint64_t to_even_bits(std::uint64_t number) {
  number &= alternate_runs(32);
  for (const int width : {16, 8, 4, 2, 1})
    number = (number | number << width) & alternate_runs(width);
  return number;
}

std::int64_t from_even_bits(std::uint64_t bits) {
  bits &= alternate_runs(1);
  for (const int width : {1, 2, 4, 8, 16})
    bits = (bits | bits >> width) & alternate_runs(2 * width);
  return static_cast<std::int64_t>(bits);
}

std::uint64_t interleave(std::uint64_t column, std::uint64_t row) {
  return to_even_bits(column) << 1 | to_even_bits(row);
}

std::uint64_t encode(Point point, double max_latitude) {
  return interleave(Axis{kMaxLongitude}.cell_of(point.longitude),
                    Axis{max_latitude}.cell_of(point.latitude));
}

double radians(double degrees) {
  return degrees * kRadiansPerDegree;
}

double meters_north(Point a, Point b) {
  return kEarthRadius * std::abs(radians(b.latitude) - radians(a.latitude));
}

// The finest grid in which the cells around a point's should reach this far from it.
int bits_to_reach(double meters, double latitude) {
  int bits = -1;
  while (bits < 2 * kBitsPerAxis && std::ldexp(meters, bits + 1) < kHalfEquator) ++bits;
  // Cells narrow toward the poles.
  if (std::abs(latitude) > 66) --bits;
  if (std::abs(latitude) > 80) --bits;
  return std::clamp(bits, 1, kBitsPerAxis);
}

// An area's extent along one axis, in the cell of its center and the two beside it.
struct Extent {
  Axis axis;
  double center;
  double reach;

  std::int64_t cell() const { return axis.cell_of(center); }
  bool is_covered() const {
    return axis.start_of(cell() - 1) <= center - reach &&
           axis.start_of(cell() + 2) >= center + reach;
  }
  bool needs(int step) const {
    if (step == 0 || axis.bits < 2) return true;
    return step < 0 ? axis.start_of(cell()) >= center - reach
                    : axis.start_of(cell() + 1) <= center + reach;
  }
  std::uint64_t neighbour(int step) const { return (cell() + step) & (axis.cells() - 1); }
};

// Whether a line that goes east from the point crosses an odd number of edges.
bool encloses(std::span<const Point> corners, Point point) {
  bool is_inside = false;
  Point from = corners.back();
  for (const Point to : corners) {
    if ((from.latitude > point.latitude) != (to.latitude > point.latitude)) {
      const double share = (point.latitude - to.latitude) / (from.latitude - to.latitude);
      const double crossing = to.longitude + (share * (from.longitude - to.longitude));
      if (point.longitude < crossing) is_inside = !is_inside;
    }
    from = to;
  }
  return is_inside;
}

// How far an area reaches from its center, eastward and northward, on a grid that may be too fine.
std::pair<Extent, Extent> extents_of(const Area& area) {
  const Point center = area.center;
  if (!area.corners.empty()) {
    Extent east{{kMaxLongitude}, center.longitude, 0};
    // The mean of corners around a pole can lie off the grid.
    Extent north{{kMaxLatitude}, std::clamp(center.latitude, -kMaxLatitude, kMaxLatitude), 0};
    for (const Point corner : area.corners) {
      east.reach = std::max(east.reach, std::abs(corner.longitude - center.longitude));
      north.reach = std::max(north.reach, std::abs(corner.latitude - north.center));
    }
    return {east, north};
  }
  const double half_width = area.radius.value_or(area.width / 2);
  const double half_height = area.radius.value_or(area.height / 2);
  const int bits =
      bits_to_reach(area.radius.value_or(std::hypot(half_width, half_height)), center.latitude);
  const Extent north{
      {kMaxLatitude, bits}, center.latitude, half_height / kEarthRadius / kRadiansPerDegree};
  // A meter is the most degrees along the edge that is nearer the pole.
  const double narrowing = std::cos(radians(std::abs(center.latitude) + north.reach));
  const Extent east{
      {kMaxLongitude, bits},
      center.longitude,
      narrowing > 0 ? half_width / kEarthRadius / narrowing / kRadiansPerDegree : 360};
  return {east, north};
}

}  // namespace

bool is_valid(Point point) {
  return std::abs(point.longitude) <= kMaxLongitude && std::abs(point.latitude) <= kMaxLatitude;
}

double to_score(Point point) {
  return static_cast<double>(encode(point, kMaxLatitude));
}

Point from_score(double score) {
  // ZADD can store any score.
  const auto bits =
      std::abs(score) < 0x1p63 ? static_cast<std::uint64_t>(static_cast<std::int64_t>(score)) : 0;
  return {Axis{kMaxLongitude}.middle_of(from_even_bits(bits >> 1)),
          Axis{kMaxLatitude}.middle_of(from_even_bits(bits))};
}

std::string to_text(Point point) {
  constexpr std::string_view kDigits = "0123456789bcdefghjkmnpqrstuvwxyz";
  const std::uint64_t bits = encode(point, 90);
  std::string text;
  for (int shift = (2 * kBitsPerAxis) - 5; shift >= 0; shift -= 5)
    text += kDigits[bits >> shift & 31];
  return text + '0';
}

// The haversine formula.
double meters_between(Point a, Point b) {
  const double east = std::sin((radians(b.longitude) - radians(a.longitude)) / 2);
  if (east == 0) return meters_north(a, b);
  const double north = std::sin((radians(b.latitude) - radians(a.latitude)) / 2);
  const double narrowing = std::cos(radians(a.latitude)) * std::cos(radians(b.latitude));
  return 2 * kEarthRadius * std::asin(std::sqrt((north * north) + (narrowing * east * east)));
}

Area Area::within(std::vector<Point> polygon) {
  double x = 0;
  double y = 0;
  double z = 0;
  for (const auto [longitude, latitude] : polygon) {
    x += std::cos(radians(latitude)) * std::cos(radians(longitude));
    y += std::cos(radians(latitude)) * std::sin(radians(longitude));
    z += std::sin(radians(latitude));
  }
  const Point center{std::atan2(y, x) / kRadiansPerDegree,
                     std::atan2(z, std::sqrt((x * x) + (y * y))) / kRadiansPerDegree};
  return {.center = center, .corners = std::move(polygon)};
}

std::optional<double> Area::distance_to(Point point) const {
  if (!corners.empty())
    return encloses(corners, point) ? std::optional(meters_between(center, point)) : std::nullopt;
  // Needs no trigonometry. The margin leaves a close call to the exact formula.
  if (radius && meters_north(point, center) > *radius * 1.001 + 1) return std::nullopt;
  if (!radius && (meters_north(point, center) > height / 2 ||
                  meters_between(point, {center.longitude, point.latitude}) > width / 2)) {
    return std::nullopt;
  }
  const double distance = meters_between(center, point);
  if (radius && distance > *radius) return std::nullopt;
  return distance;
}

std::vector<std::pair<double, double>> Area::score_ranges() const {
  auto [east, north] = extents_of(*this);
  while (north.axis.bits > 1 && !(north.is_covered() && east.is_covered())) {
    east.axis.bits = --north.axis.bits;
  }

  // In Redis's order, which shows in a reply that is not sorted.
  constexpr std::pair<int, int> kSteps[] = {{0, 0}, {0, 1},  {0, -1}, {1, 0},  {-1, 0},
                                            {1, 1}, {-1, 1}, {1, -1}, {-1, -1}};
  const int finer_bits = 2 * (kBitsPerAxis - north.axis.bits);
  std::vector<std::pair<double, double>> ranges;
  for (const auto& [right, up] : kSteps) {
    if (!east.needs(right) || !north.needs(up)) continue;
    const std::uint64_t cell = interleave(east.neighbour(right), north.neighbour(up));
    const std::pair<double, double> range(cell << finer_bits, (cell + 1) << finer_bits);
    if (std::ranges::find(ranges, range) == ranges.end()) ranges.push_back(range);
  }
  return ranges;
}

}  // namespace cairn::storage::geo
