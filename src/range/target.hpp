#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>
#include <span>
#include <vector>

#include "lowspan/options.hpp"
#include "lowspan/report.hpp"
#include "range/error_ledger.hpp"
#include "range/margins.hpp"
#include "source/source.hpp"

namespace lowspan::detail {

/// What a factorization is asked for. Errors are relative to ‖A‖ in the Frobenius norm, so a target
/// is the same in every precision and scale.
struct Target {
  /// The error to reach, unless the rank is fixed. With `spectral`, a share of σ₁ will do too.
  std::optional<double> tolerance{};
  double share_of_largest = 0;
  bool spectral = false;
  /// The first two are equal if the rank is fixed.
  Index min_rank = 0;
  Index max_rank = 0;
  Index full_rank = 0;
  std::optional<double> residual_tol{};
  /// How many of the leading values count each for itself, and not only in the error and the rank.
  Index values_wanted = std::numeric_limits<Index>::max();
  /// Whether the squares of the values count, as variances do, and not only the values.
  bool wants_variances = false;
  /// The relative error of a product with A, in A's own precision.
  double eps = 0;
  /// What the tolerance has been lowered by, to leave room for underflow in the factors.
  double reserve = 0;

  /// The error that is allowed, in the units of the given ‖A‖ and σ₁.
  double limit(double norm, double largest = 0) const {
    return std::max(tolerance.value_or(0) * norm, share_of_largest * largest);
  }
  /// Whether a result of this rank is `converged`, if its error is at most `bound`.
  bool is_met(Index rank, double bound, double norm, double largest = 0) const {
    return tolerance ? bound <= limit(norm, largest) : rank >= max_rank;
  }
};

/// `underflow` bounds the error that the factors gain when they return to A's scale.
Target make_target(const Options& options, Magnitude magnitude, Index full_rank, double eps,
                   double underflow = 0);

/// That bound for `count` real numbers, which each lose up to half the smallest subnormal number.
/// It is zero where it does not matter.
template <class T>
double underflow_of(Magnitude magnitude, Index count) {
  const double most = magnitude.scale / 2 * std::numeric_limits<Real<T>>::denorm_min() *
                      std::sqrt(static_cast<double>(count));
  return most > margin::harmless_underflow * eps<T> * magnitude.norm ? most : 0;
}

/// Each unit of rank returns `scaled` real numbers to A's scale: a value, or a row of B.
template <class T>
Target target_of(const Source<T>& a, const Options& options, Index scaled = 1) {
  return make_target(options, a.magnitude(), a.full_rank(), eps<T>,
                     underflow_of<T>(a.magnitude(), scaled * a.full_rank()));
}

/// The report, less its history. In the spectral norm, `magnitude.at_least` is a lower bound on σ₁.
Report make_report(const Target& target, Magnitude magnitude, Index rank, Estimate residual,
                   bool cancelled);

/// A result is not converged if the noise in A's products or means is far above the `eps` of its
/// type, and could pass for part of the `smallest` value, which is at A's own scale.
void require_above_noise(Report& report, Magnitude magnitude, double smallest, double eps);

/// Enters the norm of what the factors have `lost` on their return to A's scale.
void add_underflow(Report& report, const Target& target, Magnitude magnitude, double lost);

/// The same for singular values or eigenvalues, whose residuals change too.
template <class T>
void add_underflow(Report& report, const Target& target, Magnitude magnitude,
                   std::span<const double> values, std::optional<std::vector<double>>& residuals) {
  if (underflow_of<T>(magnitude, std::ssize(values)) == 0) return;
  const auto stored = [&](double value) {
    return static_cast<Real<T>>(value / magnitude.scale) * magnitude.scale;
  };
  const double largest = std::abs(stored(values[0]));
  double lost = 0;
  for (std::size_t j = 0; j < values.size(); ++j) {
    // The change in σ·u is at right angles to the residual A·v − σ·u.
    const double change = values[j] - stored(values[j]);
    lost = std::hypot(lost, change);
    if (residuals && largest > 0)
      (*residuals)[j] = std::hypot((*residuals)[j] * values[0], change) / largest;
  }
  add_underflow(report, target, magnitude, lost);
}

}  // namespace lowspan::detail
