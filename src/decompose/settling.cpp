#include "decompose/settling.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/scalar.hpp"

namespace lowspan::detail {
namespace {

double size_of(const RitzValues& ritz) { return static_cast<double>(ritz.squares.size()); }

/// What the newest block added to value j, to first order.
double gain(const RitzValues& ritz, std::size_t j) {
  return ritz.shares[j] * std::max(0.0, ritz.squares[j] - ritz.newest_energy);
}

/// Gains die away over this many blocks: a share of the basis for Krylov, all of it for Gaussian.
double blocks_ahead(const RitzValues& ritz, double krylov_share) {
  return (ritz.krylov ? krylov_share : 1) * size_of(ritz) / static_cast<double>(ritz.newest_width);
}

}  // namespace

// The energy that the kept values still lack, in units of the last of them, is the excess rank.
// For a basis of k vectors whose newest block lies in the kept subspace to a fraction f, that is
// close to k·f²/10 on spectra that decay, and up to k·f²/2 on pure noise.
double rank_shortfall(const RitzValues& ritz) {
  const std::size_t rank = ritz.shares.size();
  if (rank == 0 || ritz.outside <= ritz.floor) return 0;
  const double last = std::max(ritz.squares[rank - 1], 1e-300);
  const double fraction = std::accumulate(ritz.shares.begin(), ritz.shares.end(), 0.0) /
                          static_cast<double>(ritz.newest_width);
  double gains = 0;
  for (std::size_t j = 0; j < rank; ++j) gains += gain(ritz, j);
  const double excess = std::min({0.22 * size_of(ritz) * square(fraction),
                                  blocks_ahead(ritz, 0.5) * gains / last, ritz.outside / last});
  return excess / (0.85 * std::floor(0.02 * static_cast<double>(rank) + 1));
}

double value_shortfall(const RitzValues& ritz) {
  constexpr double allowed = 2e-3;  // of a square, so 0.1% of a singular value
  if (ritz.outside <= ritz.floor) return 0;
  double worst = 0;
  for (std::size_t j = 0; j < ritz.shares.size(); ++j) {
    const double lacking = std::min(blocks_ahead(ritz, 0.1) * gain(ritz, j), ritz.outside);
    worst = std::max(worst, lacking / std::max(ritz.squares[j], ritz.floor));
  }
  return worst / allowed;
}

bool may_hide_copies(const RitzValues& ritz, Index starts) {
  const auto rank = static_cast<Index>(ritz.shares.size());
  for (Index j = 0; j + starts <= rank; ++j) {
    const double top = ritz.squares[j];
    if (top <= 1.02 * ritz.squares[rank - 1]) break;
    if (top <= ritz.outside && ritz.squares[j + starts - 1] >= (1 - 1e-3) * top) return true;
  }
  return false;
}

// A Krylov shortfall halves with every 5% that the basis grows.
Index columns_to_add(const RitzValues& ritz, double shortfall) {
  const double share = ritz.krylov ? 0.05 * std::log2(shortfall) : 0.5;
  return static_cast<Index>(std::clamp(share, 0.03, 0.5) * size_of(ritz)) + 1;
}

}  // namespace lowspan::detail
