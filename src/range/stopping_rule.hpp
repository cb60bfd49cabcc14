#pragma once

// Where the rank is cut, and whether the error there is known well enough. These are pure
// functions.

#include <span>

#include "range/target.hpp"

namespace lowspan::detail {

struct Verdict {
  /// `inspect` asks for a measurement of the factors that are likely to be returned.
  enum Action { add_block, measure, inspect, stop };

  Action action = add_block;
  /// The rank to measure, inspect or stop at.
  Index rank = 0;
  /// When `judge_triplets` stops: the residual at that rank.
  Estimate residual{};
};

/// Decides what a range finder does next. It never stops on a figure that cancellation may have
/// spoilt, and it measures at the ledger's own rank.
Verdict judge(const ErrorLedger& ledger, const Target& target);
/// The same for a ledger of exact triplets, to which no block can be added.
Verdict judge_triplets(const ErrorLedger& ledger, const Target& target);

/// The cut in the spectral norm: how many values are left when the last ones, whose magnitudes are
/// at most `level`, are dropped.
Index rank_above(std::span<const double> values, double level);

// A search foresees these cuts from decreasing squares relative to ‖A‖², if `outside` is lost
// anyway.

/// The squared error to aim at, or in the spectral norm the square above which a value is kept.
double search_level(const Target& target, double largest_square);
/// The fewest of the squares that meet the target.
Index rank_for(const Target& target, std::span<const double> squares, double outside);
/// How many vectors the exact step needs to be able to choose that rank for itself.
Index vectors_for(const Target& target, std::span<const double> squares, double outside);

}  // namespace lowspan::detail
