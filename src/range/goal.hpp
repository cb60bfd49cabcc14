#pragma once

#include <optional>

#include "lowspan/options.hpp"
#include "source/source.hpp"

namespace lowspan::detail {

/// When a run is to end, in the source's scale.
struct Goal {
  /// Absent in fixed-rank mode.
  std::optional<double> tolerance;
  Index min_rank = 0;
  Index max_rank = 0;
};

Goal make_goal(const Options& options, Magnitude magnitude, Index full_rank);

}  // namespace lowspan::detail
