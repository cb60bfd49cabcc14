#include "range/goal.hpp"

#include <algorithm>
#include <cmath>

namespace lowspan::detail {

Goal make_goal(const Options& options, Magnitude magnitude, Index full_rank) {
  if (options.rank) {
    const Index rank = std::min(*options.rank, full_rank);
    return {std::nullopt, rank, rank};
  }
  const double rtol = options.rtol.value_or(std::sqrt(1 - options.variance.value_or(1)));
  return {std::max(options.atol.value_or(0) * magnitude.scale, rtol * magnitude.sure_norm()), 0,
          std::min(options.max_rank.value_or(full_rank), full_rank)};
}

}  // namespace lowspan::detail
