#include "range/target.hpp"

#include <cmath>

namespace lowspan::detail {

Target make_target(const Options& options, Magnitude magnitude, Index full_rank, double eps) {
  Target target{
      .spectral = options.norm == Norm::spectral,
      .min_rank = std::min(options.rank.value_or(0), full_rank),
      .max_rank = std::min(options.rank.value_or(options.max_rank.value_or(full_rank)), full_rank),
      .full_rank = full_rank,
      .residual_tol = options.residual_tol,
      .eps = std::max(eps, magnitude.noise)};
  if (options.rank) return target;
  // Anything meets a tolerance of this size, and its square is still finite.
  constexpr double loosest = 1e100;
  const double rtol = options.rtol.value_or(std::sqrt(1 - options.variance.value_or(1)));
  const double allowed = std::max(options.atol.value_or(0) * magnitude.scale,
                                  target.spectral ? 0 : rtol * magnitude.sure_norm());
  target.tolerance = magnitude.norm > 0 ? std::min(allowed / magnitude.norm, loosest) : 1;
  if (target.spectral) target.share_of_largest = std::min(rtol, loosest);
  return target;
}

Report make_report(const Target& target, Magnitude magnitude, Index rank, Estimate residual,
                   bool cancelled) {
  Report report;
  report.rank = rank;
  report.error_is_bound = magnitude.at_least.has_value();
  const double error = report.error_is_bound ? residual.bound : residual.error;
  report.error = error / magnitude.scale;
  report.rel_error = magnitude.sure_norm() > 0 ? error / magnitude.sure_norm() : 0;
  report.converged = target.is_met(rank, residual.bound, magnitude.norm, magnitude.sure_norm());
  const bool capped = rank >= target.max_rank && rank < target.full_rank;
  report.status = report.converged ? Status::converged
                  : cancelled      ? Status::cancelled
                  : capped         ? Status::max_rank
                                   : Status::rounding_floor;
  return report;
}

}  // namespace lowspan::detail
