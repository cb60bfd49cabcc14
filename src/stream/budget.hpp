#pragma once

// How a stream shares its tolerance between the truncations on the way and the last one.

#include <optional>
#include <span>

#include "lowspan/options.hpp"

namespace lowspan::detail {

/// √(a² − b²), or 0.
double root_difference(double a, double b);

/// What a stream is asked for. It is stored with the stream.
struct StreamTarget {
  std::optional<double> rtol{};
  std::optional<double> atol{};
  std::optional<Index> rank{};
  std::optional<Index> max_rank{};
  bool centres = false;
  std::uint64_t seed = 0;
  /// The rows that there will be in the end, or 0 if that is unknown.
  Index expected_rows = 0;
  /// The rows to gather between two truncations, or 0 to choose by the width. Tests set it, so
  /// that small streams truncate as often as wide ones do.
  Index buffer_rows = 0;

  /// Throws std::invalid_argument if an option makes no sense for a stream.
  static StreamTarget of(const Options& options, bool centres);
  bool operator==(const StreamTarget&) const = default;

  double tolerance(double norm) const;
  /// The most rows that a sketch keeps.
  std::optional<Index> kept_rows() const;
  /// The rows to gather before a sketch that has `kept` is truncated again.
  Index capacity(Index cols, Index kept) const;
  /// Whether summing a Gram matrix is cheaper than truncating, and takes no more memory.
  bool prefers_gram(Index cols, Index kept) const;
};

/// The terms of the bound. For X the rows so far, M their sketch and P any orthogonal projector,
///   ‖X·P‖ ≤ √(‖M·P‖² + lost² + gram_error²) + rounding.
struct Ledger {
  Index rows = 0;
  /// The rows that have joined since the last truncation. In a merge the smaller side joins.
  Index fresh_rows = 0;
  /// ‖X‖.
  double norm = 0;
  /// What truncations have discarded.
  double lost = 0;
  /// The part of that which lay below a clear gap in the spectrum, and had no share in the budget.
  double noise = 0;
  double gram_error = 0;
  double rounding = 0;
  /// At a fixed rank, about the least that the final error can be.
  double tail = 0;
  /// Whether the result will be rounded to single precision.
  bool is_single = true;

  void join(const Ledger& other);
  /// The bound for a result that leaves `residual` of the sketch.
  double bound(double residual) const;
  /// The largest residual that keeps the bound within `tolerance`, and at least rounding's share.
  double room(double tolerance) const;
  /// What a truncation on the way may discard.
  double allowance(const StreamTarget& target) const;
  /// How many of a truncation's singular values to keep if all others are noise, which would else
  /// be kept for lack of budget. `error` is what lies beyond them, and `share` is the norm of the
  /// truncated rows over that of all.
  std::optional<Index> rows_above_noise(const StreamTarget& target, std::span<const double> values,
                                        double error, double share) const;
  /// Whether a Gram matrix may add this much to `gram_error`.
  bool bears_gram_error(const StreamTarget& target, double more) const;

 private:
  /// The part of the tolerance that the rows so far have earned.
  double accrued(const StreamTarget& target) const;
  double output_rounding() const;
  double less_rounding(double tolerance) const;
};

}  // namespace lowspan::detail
