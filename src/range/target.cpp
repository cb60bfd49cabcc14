#include "range/target.hpp"

#include <cmath>

namespace lowspan::detail {
namespace {

/// A lower bound on the norm that `rtol` and `rel_error` are relative to.
double least_norm(const Target& target, Magnitude magnitude) {
  const auto values = static_cast<double>(target.spectral ? target.full_rank : 1);
  return magnitude.sure_norm() / std::sqrt(std::max(values, 1.0));
}

void set_aside(Target& target, Magnitude magnitude, double underflow) {
  const double limit = target.limit(magnitude.norm, least_norm(target, magnitude));
  // A rounded entry is no further from the exact one than zero is, so ‖A‖ needs no reserve.
  if (limit == 0 || limit >= magnitude.norm) return;
  const double reserve = std::min(underflow, margin::largest_reserve * limit);
  target.reserve = reserve / magnitude.norm;
  target.tolerance = target.tolerance.value_or(0) * (1 - reserve / limit);
  target.share_of_largest *= 1 - reserve / limit;
}

/// A bound at A's own scale, where it may be subnormal and must not be rounded down.
double unscaled_bound(double bound, double scale) {
  const double nearest = bound / scale;
  return nearest * scale < bound ? std::nextafter(nearest, HUGE_VAL) : nearest;
}

void stop_at_floor(Report& report) {
  if (report.converged) report.status = Status::rounding_floor;
  report.converged = false;
}

}  // namespace

Target make_target(const Options& options, Magnitude magnitude, Index full_rank, double eps,
                   double underflow) {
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
  set_aside(target, magnitude, underflow);
  return target;
}

Report make_report(const Target& target, Magnitude magnitude, Index rank, Estimate residual,
                   bool cancelled) {
  Report report;
  report.rank = rank;
  report.error_is_bound = magnitude.at_least.has_value();
  const double error = report.error_is_bound ? residual.bound : residual.error;
  report.error =
      report.error_is_bound ? unscaled_bound(error, magnitude.scale) : error / magnitude.scale;
  report.rel_error = magnitude.norm > 0 ? error / magnitude.sure_norm() : 0;
  report.converged = target.is_met(rank, residual.bound, magnitude.norm, magnitude.sure_norm());
  const bool capped = rank >= target.max_rank && rank < target.full_rank;
  report.status = report.converged ? Status::converged
                  : cancelled      ? Status::cancelled
                  : capped         ? Status::max_rank
                                   : Status::rounding_floor;
  return report;
}

void require_above_noise(Report& report, Magnitude magnitude, double smallest, double eps) {
  const double noise = std::max(magnitude.noise * magnitude.norm, magnitude.uncentred);
  if (noise > margin::rounding_shows * eps * magnitude.norm &&
      noise > margin::noise_share * smallest * magnitude.scale)
    stop_at_floor(report);
}

// The loss lies within the span of the factors, and so at right angles to the residual.
void add_underflow(Report& report, const Target& target, Magnitude magnitude, double lost) {
  if (lost == 0) return;
  const double share = lost / least_norm(target, magnitude);
  if (report.error_is_bound) {
    report.rel_error += share;
    report.error = unscaled_bound(report.error * magnitude.scale + lost, magnitude.scale);
  } else {
    report.rel_error = std::hypot(report.rel_error, share);
    report.error = report.rel_error * magnitude.norm / magnitude.scale;
  }
  const bool fits = target.tolerance.value_or(1) >= 1 ||
                    lost <= target.reserve * magnitude.norm * (1 + 4 * eps<double>);
  if (!fits) stop_at_floor(report);
}

}  // namespace lowspan::detail
