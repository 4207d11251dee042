#pragma once

#include <algorithm>
#include <string>
#include <string_view>
#include <vector>

#include <fmt/core.h>

namespace cairn::bench {

struct Bar {
  std::string label;  // such as "GET/16"
  double ratio;
};

// The README's rows, and the worst one, as an SVG picture.
inline std::string draw_chart(std::vector<Bar> bars) {
  const std::string worst = bars.empty() ? "" : std::ranges::min(bars, {}, &Bar::ratio).label;
  std::erase_if(bars, [&](const Bar& bar) {
    const std::string name = bar.label.substr(0, bar.label.find('/'));
    return bar.label != worst && name != "GET" && name != "SET-EX" && name != "TRANSFER-refused" &&
           name != "SET" && name != "TRANSFER" && name != "EVALSHA";
  });
  constexpr int kLeft = 220;
  constexpr int kTop = 34;
  constexpr int kRowHeight = 24;
  double longest = 1;
  for (const Bar& bar : bars) longest = std::max(longest, bar.ratio);
  const double unit = 400 / longest;
  const std::size_t bottom = kTop + kRowHeight * bars.size();

  std::string svg = fmt::format(
      R"(<svg xmlns="http://www.w3.org/2000/svg" width="680" height="{}" font-family="sans-serif" font-size="13">
<rect width="100%" height="100%" fill="white"/>
<text x="{}" y="20" font-weight="bold">Rate on one core, as a multiple of the faster peer's</text>
)",
      bottom + 26, kLeft);
  for (int y = kTop; const auto& [label, ratio] : bars) {
    const std::size_t slash = label.find('/');
    svg += fmt::format(R"(<text x="{}" y="{}" text-anchor="end">{}, pipeline {}</text>)", kLeft - 8,
                       y + 14, label.substr(0, slash), label.substr(slash + 1));
    svg += fmt::format(R"(<rect x="{}" y="{}" width="{:.0f}" height="18" fill="#4a7a8c"/>)", kLeft,
                       y, unit * ratio);
    svg += fmt::format("<text x=\"{:.0f}\" y=\"{}\">{:.2f}</text>\n", kLeft + unit * ratio + 6,
                       y + 14, ratio);
    y += kRowHeight;
  }
  return svg + fmt::format(R"(<path d="M{0:.0f} {1}V{2}" stroke="#c33"/>
<text x="{0:.0f}" y="{3}" text-anchor="middle" fill="#c33">the faster of Redis 8.8 and Valkey 9.1</text>
</svg>
)",
                           kLeft + unit, kTop - 4, bottom, bottom + 15);
}

}  // namespace cairn::bench
