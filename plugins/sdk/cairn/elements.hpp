#pragma once

#include <cstddef>
#include <vector>

#include <cairn/result.hpp>

// The elements of collections, as typed methods return them. Their slices are in the scratch
// buffer.
namespace cairn {

struct Field {
  Slice name;
  Slice value;
};

struct Scored {
  Slice member;
  double score = 0;
};

struct StreamEntry {
  Slice id;
  std::vector<Field> fields;
};

// From the results of HGETALL, of ZRANGE with WITHSCORES, and of XRANGE.
inline std::vector<Field> fields_of(const Result& result) {
  std::vector<Field> fields(result.size() / 2);
  for (std::size_t i = 0; i < fields.size(); ++i) {
    fields[i] = {result[2 * i].string(), result[(2 * i) + 1].string()};
  }
  return fields;
}

inline std::vector<Scored> scored_of(const Result& result) {
  std::vector<Scored> members;
  for (const auto& [name, value] : fields_of(result)) members.push_back({name, to_real(value)});
  return members;
}

inline std::vector<StreamEntry> entries_of(const Result& result) {
  std::vector<StreamEntry> entries;
  for (const Result entry : result) entries.push_back({entry[0].string(), fields_of(entry[1])});
  return entries;
}

}  // namespace cairn
