#include "search/method.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "range/block_size.hpp"

namespace lowspan::detail {
namespace {

bool is_possible(Method method, const Problem& p) {
  const bool has_lower = p.device ? !p.is_double && !method.uses_gram() : p.is_double;
  // A capped search may stop at vectors that rounding still moves, and an optimizer's should not
  // depend on the number of processes.
  if (method.low_precision && !(has_lower && p.has_low_precision && !p.request.max_basis))
    return false;
  // The Gram matrix is summed on the host, and would have to cross twice.
  if (method.algorithm == Algorithm::gram_lanczos && p.has_solver) return false;
  if (method.algorithm == Algorithm::two_sided) return true;
  if (method.algorithm == Algorithm::lanczos) {
    // An operator's bound needs a basis that its probes have not steered, as a restart would.
    return p.sampling != Sampling::gaussian &&
           !(p.storage == Storage::callbacks && p.target.tolerance);
  }
  if (p.sampling != Sampling::automatic || p.storage == Storage::callbacks) return false;
  // The tiles of a square might each cut across all the lines of a sparse file.
  const bool square_fits = p.storage == Storage::dense ||
                           (p.m <= tuned::largest_gram && p.storage != Storage::streamed_sparse);
  // Only a dense matrix may be copied whole, and a Hermitian one is its own best square.
  if (method.algorithm == Algorithm::direct)
    return p.request.hermitian ? square_fits : p.storage == Storage::dense;
  return square_fits && !p.request.hermitian;
}

// TF32 rounds each factor by up to 2⁻¹¹ and sums in single precision, so its errors average out
// over the m terms of a sum. Where they do not, the exact step disagrees and the search starts
// over.
double eps_of(Method method, const Problem& problem) {
  if (!method.low_precision) return problem.target.eps;
  return problem.device ? 0x1p-11 / std::sqrt(problem.m) : eps<float>;
}

}  // namespace

// Until a spectrum has been seen, it is taken to fall like 1/√i, as data often do, and a tolerance
// to need a low rank, since a search that has to fall back loses less than a Gram matrix that was
// not needed.
Forecast first_forecast(const Problem& problem) {
  const Target& target = problem.target;
  Forecast forecast;
  forecast.rank = target.max_rank;
  if (target.tolerance) {
    const double error = std::min(1.0, target.limit(1, 1));
    forecast.scales = {.smallest = target.spectral ? error : error / 3, .error = error};
    forecast.rank = std::min(target.max_rank, tuned::first_rank);
  }
  const double digits = -std::log10(std::clamp(target.residual_tol.value_or(1), target.eps, 1e-2));
  // A rank within 2% takes fewer vectors than values within 0.1% do.
  const Index for_values = target.tolerance ? 2 * forecast.rank + 12 : 3 * forecast.rank + 8;
  forecast.vectors = problem.capped(
      std::lround(static_cast<double>(for_values) * (0.2 + digits / tuned::digits_per_search)));
  return forecast;
}

Method choose_method(const Problem& problem, const Forecast& forecast,
                     std::optional<Running> running) {
  const auto is_open = [&](Method method) {
    return is_possible(method, problem) && !forecast.ruled_out[method.index()];
  };
  if (problem.request.forced && is_open(*problem.request.forced)) return *problem.request.forced;
  const auto will_do = [&](Method method) {
    return is_open(method) && resolves(method, problem, forecast.scales);
  };
  // Lanczos takes the same steps as the two-sided search, and stores and solves less.
  const bool has_lanczos = will_do(methods[0]) && !(running && running->method.is_last_resort());
  Method best;
  double lowest = std::numeric_limits<double>::infinity();
  for (const Method method : methods) {
    if (!will_do(method) || (method.is_last_resort() && has_lanczos)) continue;
    const Index done = running && running->method == method ? running->done : 0;
    const double cost = cost_of(method, problem, forecast, done);
    const bool exact = method.algorithm == Algorithm::gram && !method.low_precision;
    if (exact && problem.target.wants_variances && cost <= tuned::negligible_cost) return method;
    if (cost < lowest) best = method, lowest = cost;
  }
  return best;
}

// A Gram matrix is wrong by about eps·σ₁². Lanczos multiplies by one factor at a time, which is
// wrong by eps·σ₁·σ, but its small eigenproblem is in squares too, in double precision.
bool resolves(Method method, const Problem& problem, Scales scales) {
  if (!resolves_error(method, problem, scales)) return false;
  if (!method.uses_gram() && method.algorithm != Algorithm::lanczos) return true;
  const double unit = eps_of(method, problem);
  return square(scales.smallest) >= tuned::solver_room * eps<double> &&
         (method.uses_gram() ? square(scales.smallest) >= tuned::gram_room * unit
                             : scales.smallest >= tuned::lanczos_room * unit);
}

bool resolves_error(Method method, const Problem& problem, Scales scales) {
  if (method.algorithm == Algorithm::two_sided || method.algorithm == Algorithm::direct)
    return true;
  const Target& target = problem.target;
  const double unit = eps_of(method, problem);
  // How far rounding turns the last kept vector, times its value, over σ₁.
  const double squared =
      (method.uses_gram() ? unit : eps<double>) / std::max(scales.smallest, tiny);
  const double noise = std::max(unit, squared);
  if (target.residual_tol && noise > std::max(*target.residual_tol / tuned::residual_room,
                                              tuned::least_residual * target.eps))
    return false;
  if (target.tolerance) {
    // A Gram matrix has no probes, so its rank is chosen by subtraction.
    if (method.uses_gram() && square(scales.error) < tuned::error_room * unit) return false;
    return scales.error >= tuned::error_room * noise * scales.largest;
  }
  return noise * scales.largest <=
         std::max(scales.error / tuned::error_room, tuned::exact_noise * target.eps);
}

Index block_size_for(Method method, const Problem& problem, const Forecast& forecast) {
  const BlockUse use{
      problem.storage, problem.device.has_value(), std::max<Index>(std::lround(problem.m), 1),
      std::max<Index>(std::lround(problem.n), 1),
      std::max(forecast.rank, problem.target.tolerance ? least_rank_for_tolerance : 0)};
  const Index width = problem.block_size.value_or(
      use.search_width(problem.entries, method.uses_gram(), method.is_last_resort()));
  return std::min(std::max(width, forecast.least_block), use.shorter);
}

// A restart keeps about half of this, so even a small rank gets six blocks between two.
Index basis_limit(Index rank, Index block_size) {
  return round_up(3 * rank + 10 * block_size, block_size);
}

}  // namespace lowspan::detail
