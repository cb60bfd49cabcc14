#pragma once

#include <optional>

#include "triplets/rayleigh_ritz.hpp"

namespace lowspan::detail {

/// What the entry points ask for beyond the caller's options.
struct Request {
  /// Eigenpairs in place of singular triplets, and the norm of A − Aᴴ that stays in their
  /// residuals.
  bool hermitian = false;
  double skew = 0;
  /// See `Target`.
  bool wants_variances = false;
  /// If not, V may come back without rows.
  bool wants_long_vectors = true;
  /// A `residual_tol` that the caller has not given, and which rounding alone cannot make it miss.
  std::optional<double> default_residual_tol{};
  /// See `Problem`.
  std::optional<Index> max_basis{};
  std::optional<Method> forced{};
};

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

/// What rounding may hide of a measured residual, in units of eps.
inline constexpr double residual_rounding = 4;

/// Takes `converged` from a report unless all residuals surely meet the tolerance.
void require_residuals(Report& report, std::span<const double> residuals, double tolerance,
                       double eps);

}  // namespace lowspan::detail
