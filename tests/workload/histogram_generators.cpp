// For the example of a plugin's type. A server without histogram.so knows none of these.

#include "workload/families.hpp"

namespace cairn::test {

Generators histogram_generators() {
  const auto sample = [](Dice& d) -> Phrase { return {d.key("histogram"), d.between(-5, 105)}; };
  return only_in_cairn({{"hist.add", sample, Match::exact, 80},
                        {"hist.clamp", sample},
                        {"hist.percentile", sample}});
}

}  // namespace cairn::test
