#include "bench/options.hpp"

#include <algorithm>
#include <charconv>
#include <stdexcept>

#include <fmt/core.h>

#include "bench/studies.hpp"
#include "protocol/words.hpp"

namespace cairn::bench {
namespace {

// Removes and returns the value that follows an option.
template <class Number>
Number take_number(std::string_view option, std::span<char*>& rest, Number least, Number most) {
  const std::string_view text = rest.empty() ? "" : rest.front();
  Number number = 0;
  const char* const end = std::from_chars(text.begin(), text.end(), number).ptr;
  const bool valid = end == text.end() && number >= least && number <= most;
  if (!valid) {
    throw std::invalid_argument(
        fmt::format("{} takes a number from {} to {}, not '{}'", option, least, most, text));
  }
  rest = rest.subspan(1);
  return number;
}

void check_known(const std::string& filter) {
  const Options one{.filters = {filter}};
  const auto is_selected = [&](const auto& row) { return one.selects(row); };
  if (std::ranges::any_of(kStudies, is_selected, &Study::name) ||
      std::ranges::any_of(workloads(), is_selected))
    return;
  std::string known;
  for (const Workload& workload : workloads()) known += ' ' + label(workload);
  for (const Study& study : kStudies) known.append(" ").append(study.name);
  throw std::invalid_argument(fmt::format("no workload '{}'. There are:{}", filter, known));
}

}  // namespace

bool Options::selects(std::string_view name) const {
  const auto is_it = [&](const std::string& each) {
    return protocol::equals_ignoring_case(each, name);
  };
  return filters.empty() || std::ranges::any_of(filters, is_it);
}

bool Options::selects(const Workload& workload) const {
  return selects(workload.name) || selects(label(workload));
}

std::size_t Options::size_of(const Dataset& dataset) const {
  return static_cast<std::size_t>(static_cast<double>(dataset.size) * scale);
}

Options parse_options(std::span<char*> arguments) {
  Options options;
  while (!arguments.empty()) {
    const std::string_view word = arguments.front();
    arguments = arguments.subspan(1);
    if (word == "--help" || word == "-h") {
      options.help = true;
    } else if (word == "--runs") {
      options.runs = take_number(word, arguments, 1, 1000);
    } else if (word == "--seconds") {
      options.duration = std::chrono::duration<double>(take_number(word, arguments, 0.01, 600.0));
    } else if (word == "--scale") {
      options.scale = take_number(word, arguments, 0.01, 50.0);
    } else if (word == "--chart" || word == "--only") {
      if (arguments.empty()) throw std::invalid_argument(fmt::format("{} takes a name", word));
      (word == "--chart" ? options.chart : options.only) = arguments.front();
      arguments = arguments.subspan(1);
    } else if (word.starts_with('-')) {
      throw std::invalid_argument(fmt::format("unexpected argument '{}'; see --help", word));
    } else {
      options.filters.emplace_back(word);
    }
  }

  for (const std::string& filter : options.filters) check_known(filter);
  return options;
}

std::string label(const Workload& workload) {
  return fmt::format("{}/{}", workload.name, workload.pipeline);
}

}  // namespace cairn::bench
