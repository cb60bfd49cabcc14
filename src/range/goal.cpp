#include "range/goal.hpp"

#include <algorithm>
#include <cmath>

#include "core/message.hpp"

namespace lowspan::detail {
namespace {

template <class Number>
void require_at_least(const char* name, const std::optional<Number>& value, int least) {
  if (!value) return;
  require(*value >= least && std::isfinite(*value), name, " is ", *value,
          ", but must be finite and at least ", least);
}

}  // namespace

void validate(const Options& options) {
  const bool tolerance = options.rtol || options.atol || options.variance;
  require(tolerance || options.rank, "give a tolerance (rtol, atol or variance) or a rank");
  require(!tolerance || !options.rank,
          "rank fixes the rank, and cannot go with rtol, atol or variance; use max_rank to cap it");
  if (options.variance) {
    require(*options.variance > 0 && *options.variance <= 1, "variance is ", *options.variance,
            ", but must be a share above 0 and at most 1");
    require(
        !options.rtol && options.norm == Norm::frobenius,
        "variance sets rtol in the Frobenius norm, and cannot go with rtol or the spectral norm");
  }
  require_at_least("rtol", options.rtol, 0);
  require_at_least("atol", options.atol, 0);
  require_at_least("residual_tol", options.residual_tol, 0);
  require_at_least("rank", options.rank, 0);
  require_at_least("max_rank", options.max_rank, 0);
  require_at_least("block_size", options.block_size, 1);
  require_at_least("threads", options.threads, 1);
  require_at_least("power_iters", std::optional(options.power_iters), 0);
  if (options.rank && options.max_rank) {
    require(*options.rank <= *options.max_rank, "rank is ", *options.rank,
            ", but must not exceed max_rank, which is ", *options.max_rank);
  }
}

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
