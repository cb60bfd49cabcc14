#include "search/convergence.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>

namespace lowspan::detail {
namespace {

// tests/python/factorizations/test_search.py compares these estimates with the true errors.
using tuned::loose_accuracy, tuned::square_accuracy;

double sum(std::span<const double> values) {
  return std::accumulate(values.rbegin(), values.rend(), 0.0);
}

/// The top of the spectrum that is outside the basis.
double edge(const RitzPairs& ritz) {
  return std::max(ritz.diagonal + 2 * ritz.subdiagonal, ritz.discarded);
}

/// Estimates of the true squares, decreasing. A pair past `rank` counts once it stands clear of the
/// rest, since it may then overtake a kept one.
std::vector<double> raised(const RitzPairs& ritz, std::span<const double> errors, Index rank) {
  std::vector<double> squares = ritz.squares;
  for (Index j = 0; j < std::ssize(errors); ++j) {
    if (j < rank || squares[j] > edge(ritz)) squares[j] += errors[j];
  }
  std::ranges::sort(squares, std::greater());
  return squares;
}

/// All values together cannot gain more than there is outside the basis.
std::vector<double> shared_out(const RitzPairs& ritz, std::span<const double> errors) {
  std::vector<double> shares(errors.begin(), errors.end());
  const double factor = std::min(1.0, (ritz.outside + ritz.slack) / std::max(sum(errors), tiny));
  for (double& share : shares) share *= factor;
  return shares;
}

double value_excess(const RitzPairs& ritz, std::span<const double> errors, Index rank,
                    double accuracy) {
  std::vector<double> safe(errors.begin(), errors.end());
  for (std::size_t j = 0; j < safe.size(); ++j) {
    const double crowding = std::min(1.0, safe[j] / std::max(ritz.residuals[j], tiny));
    safe[j] = std::min(safe[j] * (tuned::safety + tuned::crowded_safety * crowding),
                       ritz.outside + ritz.slack);
  }
  const std::vector<double> upper = raised(ritz, safe, rank);
  double worst = 0;
  for (Index j = 0; j < rank; ++j) {
    const double allowed = accuracy * ritz.squares[j] + value_floor(ritz);
    worst = std::max(worst, (upper[j] - ritz.squares[j]) / allowed);
  }
  return worst;
}

/// What the kept values lack adds to the squared error, which should be within 0.1% of the best
/// too.
double error_excess(const RitzPairs& ritz, std::span<const double> errors, Index rank,
                    double tail) {
  const double noise =
      value_floor(ritz) + square(tuned::solver_noise * ritz.solver_eps) * square(ritz.squares[0]) /
                              std::max(ritz.squares[rank - 1], tiny) * static_cast<double>(rank);
  return sum(errors.first(rank)) / (square_accuracy * tail + noise);
}

double rank_excess(const RitzPairs& ritz, const Target& target, std::span<const double> errors,
                   Index rank) {
  const std::vector<double> upper = raised(ritz, errors, rank);
  // What the values gain comes out of the rest of A.
  const double gained = sum(errors.first(rank));
  const double total = sum(upper) - sum(ritz.squares);
  const Index lowest = rank_for(target, upper, ritz.outside - std::max(gained, total));
  const double spare = std::floor(tuned::rank_margin * static_cast<double>(lowest) + 1);
  if (static_cast<double>(rank - lowest) <= spare) return 0;
  return std::max(1.1, gained / (spare * std::max(ritz.squares[rank - 1], tiny)));
}

// A·v − σ·u = (A·Aᴴ·u − θ·u) / σ for v = Aᴴ·u / σ. Half the tolerance is left to rounding.
double residual_excess(const RitzPairs& ritz, double tolerance, Index rank) {
  double worst = 0;
  for (Index j = 0; j < rank; ++j) {
    const double value = std::sqrt(ritz.squares[j]);
    const double allowed = std::max(tolerance / 2, tuned::noise_value * ritz.eps) *
                               std::sqrt(ritz.squares[0]) * value +
                           tuned::solver_noise * ritz.solver_eps * ritz.squares[0];
    const double at_most = value * std::sqrt(ritz.outside + ritz.slack);
    if (at_most > allowed) worst = std::max(worst, std::min(ritz.residuals[j], at_most) / allowed);
  }
  return worst;
}

}  // namespace

double value_floor(const RitzPairs& ritz) {
  return square(std::max(tuned::value_noise * ritz.eps, ritz.data_noise));
}

Index residuals_needed(const RitzPairs& ritz, const Target& target, Index block_size) {
  return std::min(rank_for(target, ritz.squares, ritz.outside) + block_size,
                  std::ssize(ritz.squares));
}

// A Ritz value with residual ρ is below an eigenvalue by at most ρ, and by at most ρ²/gap once it
// stands clear of the spectrum outside the basis (Parlett, The Symmetric Eigenvalue Problem, 11.7).
// That spectrum is modelled by continuing the recurrence with its last coefficients α and β. The
// continued fraction then gives gap = (d + √(d² − 4β²))/2 for d = θ − α, and an edge at α + 2β.
std::vector<double> value_errors(const RitzPairs& ritz) {
  std::vector<double> errors(ritz.residuals.size());
  for (std::size_t j = 0; j < errors.size(); ++j) {
    const double rho = ritz.residuals[j];
    const double clearance = ritz.squares[j] - edge(ritz);
    const double d = ritz.squares[j] - ritz.diagonal;
    // The eigenvalue within ρ need not be the j-th, and the edge is only roughly known.
    errors[j] = std::min(tuned::beyond_residual * rho, ritz.outside + ritz.slack);
    // No value outside the basis is larger than their sum.
    const double sure_gap = ritz.squares[j] - ritz.outside - ritz.slack;
    if (sure_gap > 0) errors[j] = std::min(errors[j], rho * rho / sure_gap);
    if (clearance <= 0) continue;
    const double gap = (d + std::sqrt(std::max(0.0, d * d - square(2 * ritz.subdiagonal)))) / 2;
    errors[j] =
        std::min(errors[j], rho * rho / std::min(gap, tuned::gap_per_clearance * clearance));
  }
  return errors;
}

Scales scales_of(std::span<const double> squares, Index rank, double error) {
  if (rank == 0 || squares[0] <= 0) return {.error = error};
  return {std::sqrt(squares[0]), std::sqrt(std::max(0.0, squares[rank - 1]) / squares[0]), error};
}

Assessment assess(const RitzPairs& ritz, const Target& target) {
  const Index size = std::ssize(ritz.squares);
  const Index rank = rank_for(target, ritz.squares, ritz.outside);
  const double tail =
      sum(std::span(ritz.squares).subspan(rank)) + std::max(0.0, ritz.outside - ritz.slack);
  Assessment found{rank, 0, scales_of(ritz.squares, rank, std::sqrt(tail))};
  const std::vector<double> errors = value_errors(ritz);
  const auto demand = [&](double excess) { found.excess = std::max(found.excess, excess); };
  if (target.tolerance && rank < target.max_rank) {
    found.scales.error = target.limit(1, found.scales.largest);
    if (target.spectral) {
      // The first value that is dropped has to be known too.
      demand(rank < size ? value_excess(ritz, errors, rank + 1, loose_accuracy) : 2);
    } else {
      demand(rank_excess(ritz, target, shared_out(ritz, errors), rank));
      // A basis that restarts cannot outgrow the slack, so the exact step has to decide.
      const double slack = ritz.discarded > 0 ? 0 : ritz.slack;
      demand((ritz.outside + slack) / std::max(square(*target.tolerance), tiny));
      demand(value_excess(ritz, errors, std::min(rank, target.values_wanted), loose_accuracy));
    }
  } else if (rank > 0) {
    demand(value_excess(ritz, errors, rank, square_accuracy / (target.wants_variances ? 2 : 1)));
    demand(error_excess(ritz, shared_out(ritz, errors), rank, tail));
  }
  if (target.residual_tol) demand(residual_excess(ritz, *target.residual_tol, rank));
  return found;
}

}  // namespace lowspan::detail
