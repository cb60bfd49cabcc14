#pragma once

// When a Krylov search may stop. These estimates decide how good the values are and how small the
// rank is, and never what is reported. Squares and residuals are relative to ‖A‖².

#include <vector>

#include "search/method.hpp"

namespace lowspan::detail {

/// The Ritz pairs (θ, u) of A·Aᴴ in a basis.
struct RitzPairs {
  /// θ, decreasing.
  std::vector<double> squares{};
  /// ‖A·Aᴴ·u − θ·u‖ for the leading pairs.
  std::vector<double> residuals{};
  /// The typical size of the entries that a further block would add to the projection, on its
  /// diagonal and its subdiagonal.
  double diagonal = 0;
  double subdiagonal = 0;
  /// The largest Ritz value that a restart has thrown away.
  double discarded = 0;
  /// The squared error of the whole basis, and how much larger it may be.
  double outside = 0;
  double slack = 0;
  /// The precision of the products, and that of the small eigenproblem in units of θ₁.
  double eps = 0;
  double solver_eps = 0;
  /// See `Request`.
  double data_noise = 0;
  /// How much restarts have multiplied the rounding errors.
  double error_growth = 1;
};

struct Assessment {
  Index rank = 0;
  /// The largest ratio of an estimated error to what the target allows, or at most 1 if it is met.
  double excess = 0;
  Scales scales{};
};

/// How many leading residuals `assess` looks at.
Index residuals_needed(const RitzPairs& ritz, const Target& target, Index block_size);

/// The change in a square that rounding accounts for, however small the square is.
double value_floor(const RitzPairs& ritz);

/// How far each Ritz value may still rise.
std::vector<double> value_errors(const RitzPairs& ritz);

Assessment assess(const RitzPairs& ritz, const Target& target);

/// The scales of a result with these squares, of which `rank` are kept.
Scales scales_of(std::span<const double> squares, Index rank, double error);

}  // namespace lowspan::detail
