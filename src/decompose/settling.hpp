#pragma once

// Estimates of whether a larger basis would still improve the leading singular values. They decide
// how small the rank comes out, and never whether the tolerance is met.

#include <span>
#include <vector>

#include "lowspan/matrix.hpp"

namespace lowspan::detail {

/// The SVD of B, as far as these estimates look at it.
struct RitzValues {
  /// Squared singular values, decreasing.
  std::span<const double> squares;
  /// For each value that is kept, the share of its left vector that lies in the newest block.
  std::vector<double> shares;
  Index newest_width = 0;
  /// The mean squared norm of the newest rows.
  double newest_energy = 0;
  /// The squared error of the whole basis, and the squared rounding floor.
  double outside = 0;
  double floor = 0;
  bool krylov = true;
};

/// How far the rank may be from the optimal one, over how far it is allowed to be.
double rank_shortfall(const RitzValues& ritz);

/// How much the least settled value may still grow, over how much it is allowed to.
double value_shortfall(const RitzValues& ritz);

/// Whether a value above the cut is repeated so often that `starts` Gaussian columns could not
/// have found more copies of it.
bool may_hide_copies(const RitzValues& ritz, Index starts);

/// How many more basis vectors should bring a shortfall down to 1.
Index columns_to_add(const RitzValues& ritz, double shortfall);

}  // namespace lowspan::detail
