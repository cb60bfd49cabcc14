#pragma once

#include <algorithm>
#include <optional>

#include "lowspan/options.hpp"
#include "lowspan/report.hpp"
#include "range/error_ledger.hpp"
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
  /// Whether each value counts, and not only the error and the rank.
  bool wants_values = true;
  /// Whether the squares of the values count, as variances do, and not only the values.
  bool wants_variances = false;
  /// The relative error of a product with A, in A's own precision.
  double eps = 0;

  /// The error that is allowed, in the units of the given ‖A‖ and σ₁.
  double limit(double norm, double largest = 0) const {
    return std::max(tolerance.value_or(0) * norm, share_of_largest * largest);
  }
  /// Whether a result of this rank is `converged`, if its error is at most `bound`.
  bool is_met(Index rank, double bound, double norm, double largest = 0) const {
    return tolerance ? bound <= limit(norm, largest) : rank >= max_rank;
  }
};

Target make_target(const Options& options, Magnitude magnitude, Index full_rank, double eps);

template <class T>
Target target_of(const Source<T>& a, const Options& options) {
  return make_target(options, a.magnitude(), a.full_rank(), eps<T>);
}

/// The report, less its history. In the spectral norm, `magnitude.at_least` is a lower bound on σ₁.
Report make_report(const Target& target, Magnitude magnitude, Index rank, Estimate residual,
                   bool cancelled);

}  // namespace lowspan::detail
