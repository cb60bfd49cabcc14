#pragma once

// The margins that the promise of docs/accuracy.md rests on. Lowering one can make a reported error
// false, so check a change with tests/python/support/random_cases.py. Sizes of errors are in units
// of eps·‖A‖. A "round figure" has no derivation, and is backed by those cases alone.

namespace lowspan::detail::margin {

/// A squared error may drift by 0.2%, which is 0.1% of the error. Where the rank does not depend on
/// it, the error may drift by 0.4%. Both are inside the promised 1%.
inline constexpr double drift_share = 2e-3, harmless_drift_share = 8e-3;
/// Like terms all round the same way, so a run of 128 in the CPU's kernels can be off by 21 units.
inline constexpr double like_terms_error = 24;

/// Round figures for the rounding in the factors: until it is measured, and at least, since a
/// measurement is a sample that may come out low. A bound counts it twice.
inline constexpr double assumed_rounding = 4, least_rounding = 1.5, rounding_weight = 2;
/// A round figure for the noise that reflections leave in the residual.
inline constexpr double least_floor = 3;
/// Above this error, even 200 units of rounding move it by about 0.1%, so they are not measured.
inline constexpr double audit_below = 4000;
/// Rounding changes an error of five times its size by 2%, so from there down it rivals the error.
inline constexpr double blurred_below = 5;
/// Below this error the rounding in an SVD's factors shows in it: sums of like entries have been
/// seen to leave 50 units on a CPU. On a device the limit is a round multiple of its row error.
inline constexpr double rounding_shows = 300, rounding_shows_per_row_error = 8;
/// Round figures for what rounding may hide of a measured error, and, in units of eps·σ₁, of a
/// triplet's residual and of a certificate.
inline constexpr double error_rounding = 4, residual_rounding = 4, certificate_rounding = 4;

/// Rounding U, the values and V changes each by half a unit at most.
inline constexpr double factor_rounding = 2;

/// The probability, stated in the promise, that any certificate of a call fails.
inline constexpr double failure_probability = 1e-10;
/// A round figure, in eps, for the error of a Ritz value once the basis spans everything.
inline constexpr double exhausted_rounding = 1e3;

/// Underflow of less than this many units is lost in `least_rounding`.
inline constexpr double harmless_underflow = 0.01;
/// The largest share of a tolerance that is set aside for underflow. It affects only the rank.
inline constexpr double largest_reserve = 0.75;
/// An error of 3% of a value, at right angles to its vectors, moves its square by 0.1%.
inline constexpr double noise_share = 0.03;

/// Subtraction drifts by 2 row errors. V is skipped only if a quarter more would do no harm.
inline constexpr double drift_without_v = 2.5;
/// A Gram matrix is wrong by about eps·σ₁², which is 0.1% of a square of this many such units.
inline constexpr double least_gram_square = 1e3;
/// A triangular factor counts as diagonal if the rest is within 8 units per √column, a round
/// figure, and within 1% of the error, whose square is first lowered by a round 20 eps·‖A‖².
inline constexpr double diagonal_rounding = 8, diagonal_share = 0.01, diagonal_drift = 20;

}  // namespace lowspan::detail::margin
