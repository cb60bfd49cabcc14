#include "search/target.hpp"

#include <algorithm>
#include <cmath>

#include "core/scalar.hpp"
#include "range/error_ledger.hpp"

namespace lowspan::detail {

// A certificate is up to 2% above the truth, and its products round at 4 eps.
double Target::cut(double largest_square) const {
  const double largest = std::sqrt(largest_square);
  const double limit = std::max(tolerance.value_or(0), share_of_largest * largest);
  return square(std::max(0.97 * (limit - 4 * eps * largest), 4 * eps * largest));
}

Index Target::rank_for(std::span<const double> squares, double outside) const {
  auto rank = static_cast<Index>(squares.size());
  if (tolerance && spectral) {
    while (rank > 0 && squares[rank - 1] <= cut(squares[0])) --rank;
  } else if (tolerance) {
    // The exact step keeps 14 eps clear of the tolerance, and values below 2 eps are noise.
    double budget =
        std::max(square(std::max(*tolerance - 14 * eps, 0.0)) - outside, square(2 * eps));
    while (rank > 1 && squares[rank - 1] <= budget) budget -= squares[--rank];
  }
  return std::min(rank, max_rank);
}

Index Target::vectors_for(std::span<const double> squares, double outside) const {
  if (!tolerance) return rank_for(squares, outside);
  // Each certificate that fails lowers its aim by 2%. A subtracted error may drift either way.
  Target stricter = *this;
  const double factor = spectral ? 0.9 : 1 - drift_share;
  stricter.tolerance = factor * *tolerance - 16 * eps;
  stricter.share_of_largest *= factor;
  return std::min({stricter.rank_for(squares, outside) + 1, max_rank, std::ssize(squares)});
}

}  // namespace lowspan::detail
