#pragma once

#include <optional>
#include <span>

#include "lowspan/matrix.hpp"

namespace lowspan::detail {

/// What a search is asked for. Norms and values are relative to ‖A‖ in the Frobenius norm, so they
/// are the same in every precision and scale.
struct Target {
  /// The error to reach. With `spectral`, it may also be given as a share of σ₁.
  std::optional<double> tolerance{};
  double share_of_largest = 0;
  bool spectral = false;
  /// The rank if there is no tolerance, and otherwise its cap.
  Index max_rank = 0;
  std::optional<double> residual_tol{};
  /// Whether the squares of the values count, as variances do, and not only the values.
  bool wants_variances = false;
  /// The relative error of a product with A, in A's own precision.
  double eps = 0;

  /// In the spectral norm: the square above which a value has to be kept.
  double cut(double largest_square) const;
  /// The fewest of these decreasing squares that meet the target, if `outside` is lost anyway.
  Index rank_for(std::span<const double> squares, double outside) const;
  /// How many vectors the exact step needs to be able to choose that rank for itself.
  Index vectors_for(std::span<const double> squares, double outside) const;
};

}  // namespace lowspan::detail
