#pragma once

#include <optional>
#include <span>
#include <vector>

#include "lowspan/matrix.hpp"

namespace lowspan::detail {

/// A direct look at the residual.
struct Measurement {
  /// The squared norm of the part that more basis vectors can remove.
  double squares = 0;
  /// The norm of the part that rounding has put into the factors for good, if it was looked at.
  std::optional<double> rounding{};
};

/// The norm of a residual, and a value that it does not exceed.
struct Estimate {
  double error = 0;
  double bound = 0;
};

/// A bound on the error in rows of Qᴴ·A, in units of eps·‖A‖, given that of the queue and the
/// largest share of ‖A‖² in one row.
double row_error_bound(double of_queue, double largest_share);

/// What is known of ‖A − QB‖ at every rank so far, and how well.
///
/// Above the last measured rank, squared row norms of B are subtracted, as in the paper. That
/// cancels, so the ledger bounds the damage by `drift`. Below it they are added, which is safe.
class ErrorLedger {
 public:
  /// `row_error` is that of the queue.
  ErrorLedger(double norm, double eps, double row_error, Index expected_rank);

  /// Forgets all rows and measurements.
  void clear();
  void add_rows(std::span<const double> squares);
  void add_measurement(Index rank, Measurement measurement);
  /// Enters ‖A − L·R‖² for the factors of a rank that is near the floor.
  void add_inspection(Index rank, double squares);

  Index rank() const { return static_cast<Index>(rows_.size()); }
  Index measured_at() const { return measured_at_; }
  Index inspected_at() const { return inspected_at_; }
  double norm() const { return norm_; }
  /// eps·‖A‖.
  double unit() const { return unit_; }
  /// The squared norms of B's rows.
  std::span<const double> rows() const { return rows_; }

  /// The removable squared error at a rank, which is right to within `drift(rank)`.
  double squares(Index rank) const { return squares_[rank]; }
  double drift(Index rank) const;
  /// The drift of a sum that starts from a squared error of `squares`, at its worst.
  double drift_from(double squares) const;
  double rounding() const { return rounding_; }
  /// The removable error below which more basis vectors would only follow rounding noise.
  double floor() const;

  /// Whether the error at a rank can be reported without another measurement.
  bool resolves(Index rank) const;
  /// Whether an error is small enough that the rounding in the factors must be measured too.
  bool near_floor(double squares) const;
  /// The same for the factors of an SVD.
  bool shows_rounding(double squares) const;

  /// The true residual at a rank.
  Estimate estimate(Index rank) const;
  /// The same from ‖A − L·R‖², evaluated in working precision for the factors themselves.
  Estimate estimate_from(double squares) const;
  /// Whether rounding is unusually large and rivals the error at this rank. It is then unclear how
  /// much of it lies in the rows that are kept.
  bool is_blurred(Index rank) const;

 private:
  double norm_;
  double unit_;
  double row_error_;
  double rounding_;
  double largest_share_ = 0;
  Index measured_at_ = 0;
  Index audited_at_ = 0;
  Index inspected_at_ = 0;
  std::vector<double> rows_;
  std::vector<double> squares_;
};

}  // namespace lowspan::detail
