#pragma once

#include <optional>

#include "triplets/rayleigh_ritz.hpp"

namespace lowspan::detail {

template <class T>
struct Leading {
  Report report;
  /// As many as the report's rank, in the source's scale.
  Triplets<T> triplets;
  std::optional<std::vector<double>> residuals;
  Method method;
};

/// The leading triplets of a matrix that is not taller than wide.
template <class T>
Leading<T> leading_triplets(Source<T>& a, const Options& options, const Request& request);

/// Takes `converged` from a report unless all residuals surely meet the tolerance.
void require_residuals(Report& report, std::span<const double> residuals, double tolerance,
                       double eps);

}  // namespace lowspan::detail
