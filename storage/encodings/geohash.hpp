#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

// Places as sorted-set scores, in Redis's encoding: 26 bits of longitude and 26 of latitude,
// interleaved, so that each cell of a grid is a range of scores. Any thread may call these.
namespace cairn::storage::geo {

// In degrees.
struct Point {
  double longitude = 0;
  double latitude = 0;
};

// The poles are out of reach, as on a Mercator map.
bool is_valid(Point point);
double to_score(Point point);
// The middle of the score's cell.
Point from_score(double score);
// The standard geohash, in 11 characters.
std::string to_text(Point point);
double meters_between(Point a, Point b);

// A circle or a box, in meters, or a polygon.
struct Area {
  // Its edges are straight lines of longitude and latitude, so none crosses the date line. Its
  // center is the mean of the corners, on the globe.
  static Area within(std::vector<Point> polygon);

  Point center;
  std::optional<double> radius;
  double width = 0;
  double height = 0;
  std::vector<Point> corners;  // empty unless it is a polygon

  // From the center, if the point is inside.
  std::optional<double> distance_to(Point point) const;
  // Up to nine ranges of scores, without their upper ends, that hold every point inside.
  std::vector<std::pair<double, double>> score_ranges() const;
};

}  // namespace cairn::storage::geo
