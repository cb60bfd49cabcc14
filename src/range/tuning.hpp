#pragma once

// The constants that decide the time, the rank and the accuracy of the values, but never a reported
// error. Unless a comment derives one, it is a round figure. Each group names what shows its
// effect, where a benchmark is run by `make bench BENCH=name`. The block sizes are in
// block_size.hpp, and the machine's rates in search/cost.cpp.

#include <algorithm>

#include "lowspan/matrix.hpp"

namespace lowspan::detail::tuned {

/// A factor for counts, which rounds down.
struct Ratio {
  Index numerator, denominator;
  constexpr Index of(Index count) const { return count * numerator / denominator; }
};

// The range finder (benchmark `core`).

/// Krylov blocks go on after the first four while their energy falls below 0.8 of that at half the
/// rank. Within 8 of full rank, a Gaussian Ω counts as almost square.
inline constexpr Index first_krylov_blocks = 4, almost_square = 8;
inline constexpr double decay = 0.8;
/// A pivot of at most this many eps is a breakdown. Lanczos must not drop a remainder that is
/// larger than the residuals that it can reach.
inline constexpr double breakdown = 30, lanczos_breakdown = 2;
/// A certificate ends at most 2% above the truth, and each refusal lowers its aim by 2%. So a
/// search aims at 0.97 of a spectral tolerance, and hands over vectors for 0.9 of that.
inline constexpr double tightest = 1.02, lowering = 0.98, spectral_aim = 0.97, spectral_spare = 0.9;
/// The basis grows by this between two certificates.
inline constexpr Ratio spectral_growth{6, 5};

/// The columns of this many bytes to reserve at the start. Host memory that is never touched costs
/// nothing, while growing means a copy.
inline Index spare_columns(Index bytes, bool on_device) {
  return ((on_device ? 16 : 128) << 20) / std::max<Index>(bytes, 1);
}

// The end of a search (benchmarks `optimality` and `vectors`).

/// docs/accuracy.md states these aims: 0.1% of a value, which is twice that of its square; 1% of a
/// variance under a tolerance, or of a square next to a spectral cut; and 2% of the rank.
inline constexpr double square_accuracy = 2e-3, loose_accuracy = 1e-2, rank_margin = 0.02;
/// In eps·‖A‖: how far a search stays below the tolerance, so that the exact step's margins fit;
/// how much further for the vectors that it hands over; and the size of values that are noise.
inline constexpr double clearance = 14, spare_clearance = 16, noise_value = 2;
/// In eps: what rounding leaves of a value, and what the small eigensolver, the product that
/// measures a residual and the exact step add.
inline constexpr double value_noise = 8, solver_noise = 4, product_noise = 6, exact_noise = 20;
/// In eps: no method is expected to go below the first, and none is blamed for the second.
inline constexpr double least_residual = 10, residual_floor = 50;
/// The estimates are within a factor of 2 of the true errors on power laws, exponentials, plateaus
/// and noise (tests/python/factorizations/test_search.py). Without a gap, values may be skipped.
inline constexpr double safety = 2, crowded_safety = 4;
/// A value may rise by 1.4 residuals, and its gap is at most 4 times its distance from the edge.
inline constexpr double beyond_residual = 1.4, gap_per_clearance = 4;
/// Probes replace a subtracted square that is below this many drifts.
inline constexpr double probe_below = 20;

// The test of completeness (tests/python/support/tie_cases.py, and the benchmark `everyday`).

/// A missing square matters if it is 0.9% above the last one that is kept, which is just within the
/// 0.5% of a value that docs/accuracy.md states. With `residual_tol`, eight residuals suffice.
inline constexpr double missed_accuracy = 9e-3, missed_residuals = 8;
/// A start is implausible if a Gaussian one has so little weight on a vector with this probability.
inline constexpr double missed_probability = 1e-5;
/// Copies of a square agree to this many eps, and a twentieth of what matters.
inline constexpr double copy_noise = 30, copy_share = 0.05;
/// A Ritz value needs no test if its neighbours add less than this share of an implausible weight.
inline constexpr double negligible_poles = 0.1;
/// A wider block has room for 1.3 times the estimated copies and for eight more, and its search
/// takes at least three blocks.
inline constexpr double copies_spare = 1.3;
inline constexpr Index spare_width = 8, least_blocks = 3;
/// Under a tolerance, refining all values of a slowly falling spectrum takes half as long again as
/// the rank does (benchmark `compare`). So only this round number of them is, unless 16 Ritz
/// vectors in a row hold the weight of twice as many values, which a power law's do not.
inline constexpr Index values_under_tolerance = 128, crowd_width = 16;
inline constexpr double crowd_weight = 2;
/// A search that still fails with four times the vectors of its first failure doubles its block.
inline constexpr Index patience = 4;
/// An excess is cut here, since it falls steeply once the Ritz values stand apart.
inline constexpr double largest_excess = 30;

// Finishing in double precision (tests/python/factorizations/test_precision.py).

/// A value of 100 eps·‖A‖ is the least whose square `value_noise` moves by under 1%.
inline constexpr double least_resolved = 100;
/// Rounding changes an entry by 0.2 eps of itself in the root mean square. Single precision returns
/// the values that this makes up to 30 times too large, and twice their size needs no search.
inline constexpr double entry_rounding = 0.2, least_determined = 30, noise_room = 2;
/// Double precision reaches this residual on any matrix.
inline constexpr double finest_residual = 1e-12;

// The schedule of checks and restarts (benchmarks `everyday` and `compare`).

/// If some size reaches a tolerance, the rank is taken as 5/6 of it and the whole search as 5/4. A
/// spectrum like 1/i converges at 7/6 of it, or at twice a fixed rank.
inline constexpr Ratio rank_per_size{5, 6}, search_per_size{5, 4}, converged_per_size{7, 6};
/// Values under a tolerance take twice their number too, unless the rows of the basis fall by a
/// factor of 16 over its second half.
inline constexpr double steep_fall = 16;
/// The error is extrapolated to at most four times the basis, and not from below 100 eps·‖A‖².
inline constexpr double farthest_forecast = 4, subtraction_noise = 100;
/// The first check waits for at most the cost of four, and on a device for 3/2 of the usual size.
inline constexpr double first_wait = 4;
inline constexpr Ratio device_wait{3, 2};
/// On a spectrum like 1/i, the excess halves with every 5% that the basis grows. A cheap check
/// comes after half the expected vectors and the cost of two checks, a costly one 0.3 checks late.
inline constexpr double growth_per_halving = 0.05, early = 0.5, early_wait = 2, late_wait = 0.3;
/// A restart keeps 3/2 of the rank, and a two-sided basis that has missed grows by 4/3.
inline constexpr Ratio kept_per_rank{3, 2}, growth_after_miss{4, 3};

// The choice of method (benchmark `methods`).

/// A tolerance is first taken to need this rank. Each 2.5 digits of the residuals take about as
/// many vectors again as the values do.
inline constexpr Index first_rank = 32;
inline constexpr double digits_per_search = 2.5;
/// How many times its rounding a method needs: a square in a Gram matrix, a value in Lanczos, a
/// square in the small eigenproblem, an error, and a residual.
inline constexpr double gram_room = 50, lanczos_room = 1e3, solver_room = 1e4, error_room = 300,
                        residual_room = 30;
/// A matrix that is not dense may be given a dense square one of this order, which takes 128 MB. A
/// PCA that costs less than about 10 ms is worth having exactly.
inline constexpr double largest_gram = 4096, negligible_cost = 1e9;
/// A sample needs fewer vectors than the whole, and the search goes a little further still.
inline constexpr Ratio search_per_pilot{3, 2};
/// More passes than this repay a copy of A in low precision.
inline constexpr Index passes_without_copy = 4;

}  // namespace lowspan::detail::tuned
