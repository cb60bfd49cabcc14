#pragma once

#include <algorithm>
#include <cmath>

#include "core/scalar.hpp"
#include "lowspan/pca.hpp"

namespace lowspan::detail {

/// The variance that a norm of `rows` centred rows stands for.
inline double variance_of(double norm, Index rows) {
  return square(norm / std::sqrt(static_cast<double>(std::max<Index>(rows - 1, 1))));
}

/// Fills in the variances from the singular values. `precision` is the eps of the reported shares.
template <class T>
void set_variances(PCA<T>& result, double norm, Index rows, double precision = eps<T>) {
  result.total_variance = variance_of(norm, rows);
  double kept = 0;
  for (const double value : result.s) kept = std::hypot(kept, value);
  // Rounding must not let the shares add up to more than 1.
  const double whole = std::max(norm, kept * (1 + precision));
  for (const double value : result.s) {
    result.explained_variance.push_back(static_cast<Real<T>>(variance_of(value, rows)));
    result.explained_variance_ratio.push_back(
        static_cast<Real<T>>(whole > 0 ? square(value / whole) : 0));
  }
}

}  // namespace lowspan::detail
