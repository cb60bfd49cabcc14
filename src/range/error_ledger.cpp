#include "range/error_ledger.hpp"

#include <algorithm>
#include <cmath>

#include "core/message.hpp"
#include "core/scalar.hpp"
#include "range/margins.hpp"

namespace lowspan::detail {
namespace {

void require_still_finite(double squares) {
  require(std::isfinite(squares),
          "A was finite at the start, but has given NaN or Inf since; it must not change while it "
          "is factored");
}

}  // namespace

// The errors of like terms add up within a row, and average out over many rows.
double row_error_bound(double of_queue, double largest_share) {
  return std::max(of_queue, margin::like_terms_error * std::min(largest_share, 1.0));
}

ErrorLedger::ErrorLedger(double norm, double eps, double row_error, Index expected_rank)
    : norm_(norm),
      unit_(eps * norm),
      row_error_(row_error),
      rounding_(margin::assumed_rounding * unit_) {
  rows_.reserve(expected_rank);
  squares_.reserve(expected_rank + 1);
  squares_.push_back(square(norm));
}

void ErrorLedger::clear() {
  rows_.clear();
  squares_.resize(1);
  measured_at_ = audited_at_ = inspected_at_ = 0;
}

void ErrorLedger::add_rows(std::span<const double> squares) {
  for (const double row : squares) {
    require_still_finite(row);
    rows_.push_back(row);
    if (norm_ > 0) largest_share_ = std::max(largest_share_, row / square(norm_));
    squares_.push_back(std::max(0.0, squares_.back() - row));
  }
}

void ErrorLedger::add_measurement(Index rank, Measurement measurement) {
  if (rank == 0) return;
  require_still_finite(measurement.squares + measurement.rounding.value_or(0));
  measured_at_ = rank;
  squares_[rank] = measurement.squares;
  for (Index j = rank - 1; j > 0; --j) squares_[j] = squares_[j + 1] + rows_[j];
  for (Index j = rank; j < this->rank(); ++j) {
    squares_[j + 1] = std::max(0.0, squares_[j] - rows_[j]);
  }
  if (measurement.rounding) {
    audited_at_ = rank;
    rounding_ = std::max(*measurement.rounding, margin::least_rounding * unit_);
  }
}

void ErrorLedger::add_inspection(Index rank, double squares) {
  add_measurement(rank, {squares});
  inspected_at_ = rank;
}

// Rows of norm β with an error of δ leave 2βδ in the sum of squares.
double ErrorLedger::drift_from(double squares) const {
  return 2 * row_error_bound(row_error_, largest_share_) * unit_ * std::sqrt(squares);
}

double ErrorLedger::drift(Index rank) const {
  return rank <= measured_at_ ? 0 : drift_from(squares_[measured_at_]);
}

double ErrorLedger::floor() const { return std::max(rounding_, margin::least_floor * unit_); }

bool ErrorLedger::near_floor(double squares) const {
  return squares <= square(margin::audit_below * unit_);
}

bool ErrorLedger::shows_rounding(double squares) const {
  const double of_queue = margin::rounding_shows_per_row_error * row_error_;
  return squares <= square(std::max(margin::rounding_shows, of_queue) * unit_);
}

bool ErrorLedger::resolves(Index rank) const {
  return rank == 0 || (drift(rank) <= margin::drift_share * squares_[rank] &&
                       (!near_floor(squares_[rank]) || audited_at_ == this->rank()));
}

Estimate ErrorLedger::estimate(Index rank) const {
  if (rank == 0) return {norm_, norm_};
  return {std::sqrt(squares_[rank] + square(rounding_)),
          std::sqrt(squares_[rank] + drift(rank)) + margin::rounding_weight * rounding_};
}

Estimate ErrorLedger::estimate_from(double squares) const {
  return {std::sqrt(squares), std::sqrt(squares) + margin::least_floor * unit_};
}

bool ErrorLedger::is_blurred(Index rank) const {
  return rank > 0 && rounding_ > usual_row_error * unit_ &&
         squares_[rank] < square(margin::blurred_below * rounding_);
}

}  // namespace lowspan::detail
