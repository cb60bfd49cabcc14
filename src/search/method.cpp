#include "search/method.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "search/cost.hpp"

namespace lowspan::detail {
namespace {

/// The largest order for which a matrix that is not dense may be given a dense square one: 128 MB.
constexpr double largest_gram = 4096;
/// A PCA that costs less than this, about 10 ms, is worth having exactly.
constexpr double negligible_cost = 1e9;

bool is_possible(Method method, const Problem& p) {
  const bool has_narrower = p.device ? !p.is_double && !method.uses_gram() : p.is_double;
  // A capped search may stop at vectors that rounding still moves, and an optimizer's should not
  // depend on the number of processes.
  if (method.narrow && !(has_narrower && p.narrows && !p.max_basis)) return false;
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
  const bool square_fits =
      p.storage == Storage::dense || (p.m <= largest_gram && p.storage != Storage::streamed_sparse);
  // Only a dense matrix may be copied whole, and a Hermitian one is its own best square.
  if (method.algorithm == Algorithm::direct)
    return p.hermitian ? square_fits : p.storage == Storage::dense;
  return square_fits && !p.hermitian;
}

}  // namespace

// Until a spectrum has been seen, it is taken to fall like 1/√i, as data often do, and a tolerance
// to need a low rank, since a search that has to give way loses less than a Gram matrix that was
// not needed.
Forecast first_forecast(const Problem& problem) {
  const Target& target = problem.target;
  Forecast forecast{.rank = target.max_rank};
  if (target.tolerance) {
    const double error = std::min(1.0, std::max(*target.tolerance, target.share_of_largest));
    forecast.scales = {.smallest = target.spectral ? error : error / 3, .error = error};
    forecast.rank = std::min<Index>(target.max_rank, 32);
  }
  // Each 2.5 digits of the residuals take about as many vectors again as the values do.
  const double digits = -std::log10(std::clamp(target.residual_tol.value_or(1), target.eps, 1e-2));
  // A rank within 2% takes fewer vectors than values within 0.1% do.
  const Index for_values = target.tolerance ? 2 * forecast.rank + 12 : 3 * forecast.rank + 8;
  forecast.vectors = std::lround(static_cast<double>(for_values) * (0.2 + digits / 2.5));
  forecast.vectors = std::min(forecast.vectors, problem.max_basis.value_or(forecast.vectors));
  return forecast;
}

Method choose_method(const Problem& problem, const Forecast& forecast) {
  const auto is_open = [&](Method method) {
    return is_possible(method, problem) && !forecast.ruled_out[method.index()];
  };
  if (problem.forced && is_open(*problem.forced)) return *problem.forced;
  const auto will_do = [&](Method method) {
    return is_open(method) && resolves_values(method, problem, forecast.scales) &&
           resolves_error(method, problem, forecast.scales);
  };
  // Lanczos takes the same steps as the two-sided search, and stores and solves less.
  const bool has_lanczos = will_do(methods[0]) && forecast.running != Method{};
  Method best;
  double lowest = std::numeric_limits<double>::infinity();
  for (const Method method : methods) {
    if (!will_do(method) || (method.is_last_resort() && has_lanczos)) continue;
    const double cost = cost_of(method, problem, forecast);
    const bool exact = method.algorithm == Algorithm::gram && !method.narrow;
    if (exact && problem.target.wants_variances && cost <= negligible_cost) return method;
    if (cost < lowest) best = method, lowest = cost;
  }
  return best;
}

// TF32 rounds each factor by up to 2⁻¹¹ and sums in single precision, so its errors average out
// over the m terms of a sum. Where they do not, the exact step disagrees and the search starts
// over.
double eps_of(Method method, const Problem& problem) {
  if (!method.narrow) return problem.target.eps;
  return problem.device ? 0x1p-11 / std::sqrt(problem.m) : eps<float>;
}

// A Gram matrix is wrong by about eps·σ₁². Lanczos multiplies by one factor at a time, which is
// wrong by eps·σ₁·σ, but its small eigenproblem is in squares too, in double precision.
bool resolves_values(Method method, const Problem& problem, Scales scales) {
  const double unit = eps_of(method, problem);
  if (method.uses_gram()) return square(scales.smallest) >= std::max(50 * unit, 1e4 * eps<double>);
  if (method.algorithm != Algorithm::lanczos) return true;
  return scales.smallest >= 1e3 * unit && square(scales.smallest) >= 1e4 * eps<double>;
}

bool resolves_error(Method method, const Problem& problem, Scales scales) {
  if (method.algorithm == Algorithm::two_sided || method.algorithm == Algorithm::direct)
    return true;
  const Target& target = problem.target;
  const double unit = eps_of(method, problem);
  // How far rounding turns the last kept vector, times its value, over σ₁.
  const double squared =
      (method.uses_gram() ? unit : eps<double>) / std::max(scales.smallest, 1e-300);
  const double noise = std::max(unit, squared);
  if (target.residual_tol && noise > std::max(*target.residual_tol / 30, 10 * target.eps))
    return false;
  if (target.tolerance) {
    // A Gram matrix has no probes, so its rank is chosen by subtraction.
    if (method.uses_gram() && square(scales.error) < 300 * unit) return false;
    return scales.error >= 300 * noise * scales.largest;
  }
  return noise * scales.largest <= std::max(scales.error / 300, 20 * target.eps);
}

// Narrow blocks converge in fewer vectors, until passes are bound by memory. The widths are the
// fastest on the dense and sparse cases of `make bench BENCH=everyday`.
Index block_size_for(Method method, const Problem& problem, const Forecast& forecast) {
  // A tolerance may need any rank, and a block that is too narrow for it would cost the most.
  const Index rank = problem.target.tolerance ? std::max<Index>(forecast.rank, 128) : forecast.rank;
  Index width = rank <= 4 ? 4 : rank <= 32 ? 8 : rank <= 100 ? 12 : rank <= 200 ? 16 : 32;
  const bool sparse = is_sparse(problem.storage);
  if (sparse) width = rank <= 8 ? 4 : rank <= 40 ? 8 : rank <= 200 ? 16 : 32;
  const bool in_cache = method.uses_gram() || (!sparse && problem.entries <= 1e6);
  if (in_cache) width = rank <= 12 ? 4 : rank <= 100 || problem.m <= 400 ? 8 : 16;
  // A steep spectrum converges whatever the block, and ends within one of the rank.
  if (method.algorithm == Algorithm::two_sided && !in_cache) width = rank <= 8 ? 16 : 32;
  if (problem.storage == Storage::callbacks) width = 16;
  // Wide blocks save passes over a file, while their panels stay small.
  if (is_streamed(problem.storage) && !method.uses_gram())
    width = 16 * std::clamp<Index>(std::lround(std::floor(0x1p20 / problem.n)), 1, 4);
  if (problem.device) width = std::max<Index>(2 * width, 32);
  width = std::max(problem.block_size.value_or(width), forecast.least_block);
  return std::clamp<Index>(width, 1, std::max<Index>(std::lround(problem.m), 1));
}

// A restart keeps about half of this, so even a small rank gets six blocks between two.
Index basis_limit(Index rank, Index block_size) {
  return round_up(3 * rank + 10 * block_size, block_size);
}

}  // namespace lowspan::detail
