#include "triplets/truncation.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "backend/blocking.hpp"
#include "passes/sweeps.hpp"

namespace lowspan::detail {
namespace {

/// Below this error, in units of eps·‖A‖, the rounding in the factors shows in it. Sums of like
/// entries have been seen to leave 50 units on a CPU. On a device the limit follows its row error.
constexpr double rounding_shows = 300;

/// The share of a squared error that its drift may be, if that does not raise the rank: 0.4% of the
/// error itself.
constexpr double harmless_drift_share = 8e-3;

/// The squares of the values from `rank` on, which no error at that rank can be below.
double dropped(const ErrorLedger& ledger, Index rank) {
  return std::accumulate(ledger.rows().rbegin(), ledger.rows().rend() - rank, 0.0);
}

/// The lowest rank, and so the cheapest, from whose measured error subtraction drifts by no more
/// than `allowed`. From the highest there is nothing to subtract.
Index rank_to_measure(const ErrorLedger& ledger, double allowed) {
  Index j = 1;
  while (j < ledger.rank() && (ledger.drift(j) == 0 ||
                               ledger.drift_from(ledger.squares(j) + ledger.drift(j)) > allowed)) {
    ++j;
  }
  return j;
}

}  // namespace

template <class T>
Truncation<T>::Truncation(Source<T>& a, SearchState& state)
    : a_(a), state_(state), goal_(make_goal(state.options, a.magnitude(), a.full_rank())) {
  if (state.target().spectral)
    spectral_ = std::make_unique<SpectralTarget<T>>(a, state.options,
                                                    [&state] { state.monitor.heartbeat(); });
}

template <class T>
std::optional<Report> Truncation<T>::of(const Triplets<T>& triplets, bool final) {
  if (spectral_) return in_spectral_norm(triplets, final);
  const Report report = in_frobenius_norm(triplets);
  const bool could_improve = !report.converged && report.status != Status::max_rank;
  return could_improve && !final ? std::nullopt : std::optional(report);
}

// The error follows by subtraction where that is sure enough. Otherwise the residual is measured:
// at a low rank, from which subtraction is then sure, or near the floor at the rank that is
// returned.
template <class T>
Report Truncation<T>::in_frobenius_norm(const Triplets<T>& triplets) {
  ErrorLedger ledger = ledger_of(triplets);
  const auto report = [&](Index rank, Estimate residual) {
    return make_report({rank, residual, a_.full_rank(), state_.monitor.cancelled()}, goal_,
                       a_.magnitude());
  };
  if (ledger.rank() == 0) return report(0, ledger.estimate(0));
  if (a_.magnitude().at_least)
    ledger.add_measurement(ledger.rank(), {measure(triplets, ledger.rank())});
  const double floor = std::max(rounding_shows, 8 * a_.queue().row_error()) * ledger.unit();
  for (Index least = 1;;) {
    const Index rank = lowest_rank(ledger, least, least == 1 ? -1 : 0);
    const double lower = std::max(ledger.squares(rank) - ledger.drift(rank), dropped(ledger, rank));
    const bool near_floor = lower <= square(floor);
    const Index sure = lowest_rank(ledger, rank, 1);
    const bool costs_nothing = sure == rank && report(rank, ledger.estimate(rank)).converged;
    const double share = costs_nothing ? harmless_drift_share : drift_share;
    if (!near_floor && ledger.drift(rank) <= share * lower)
      return report(sure, ledger.estimate(sure));
    const Index at = near_floor ? rank : rank_to_measure(ledger, drift_share * lower);
    const double squares = measure(triplets, at);
    ledger.add_measurement(at, {squares});
    if (!near_floor) continue;
    const Report found = report(rank, ledger.estimate_from(squares));
    if (found.converged || lowest_rank(ledger, rank + 1, 0) <= rank) return found;
    least = rank + 1;
  }
}

// If no rank meets the tolerance, this is the one past which there is only rounding noise.
template <class T>
Index Truncation<T>::lowest_rank(const ErrorLedger& ledger, Index from, double drift_sign) const {
  const Index last = std::min(ledger.rank(), goal_.max_rank);
  if (!goal_.tolerance) return last;
  Index lowest = last + 1;
  double tail = dropped(ledger, last);
  for (Index rank = last; rank >= from; tail += ledger.rows()[--rank]) {
    const double squares = std::max(ledger.squares(rank) + drift_sign * ledger.drift(rank), tail);
    if (std::sqrt(squares) + 2 * ledger.rounding() <= *goal_.tolerance) lowest = rank;
  }
  if (lowest <= last) return lowest;
  Index rank = last;
  double noise = dropped(ledger, last);
  while (rank > 1 && (noise += ledger.rows()[rank - 1]) <= square(ledger.floor() / 2)) --rank;
  return rank;
}

// A vector u of length 1 + δ takes σ²·(1 − 2δ) off the squared error.
template <class T>
ErrorLedger Truncation<T>::ledger_of(const Triplets<T>& triplets) const {
  std::vector<double> squares = column_squares<T>(a_.queue(), triplets.u);
  a_.row_axis().sum(squares);
  for (std::size_t j = 0; j < squares.size(); ++j) {
    const double length = state_.problem.hermitian ? square(squares[j]) : squares[j];
    squares[j] = square(triplets.values[j]) * (2 - length);
  }
  ErrorLedger ledger = make_ledger(a_, std::ssize(squares));
  ledger.add_rows(squares);
  return ledger;
}

template <class T>
std::optional<Report> Truncation<T>::in_spectral_norm(const Triplets<T>& triplets, bool final) {
  const Index count = std::min(std::ssize(triplets.values), goal_.max_rank);
  if (count > 0) spectral_->note_norm(std::abs(triplets.values[0]));
  while (true) {
    Index rank = count;
    while (goal_.tolerance && rank > 0 && std::abs(triplets.values[rank - 1]) <= spectral_->aim())
      --rank;
    const bool last_chance = rank == goal_.max_rank || (rank == count && final);
    std::optional<Report> report =
        spectral_->conclude(weighted_left(triplets, rank), adjoint(triplets.v.col_range(0, rank)),
                            last_chance, state_.monitor.cancelled());
    if (report || rank == count) return report;
  }
}

template <class T>
Matrix<T> Truncation<T>::weighted_left(const Triplets<T>& triplets, Index rank) const {
  Matrix<T> left = copy_of(a_.queue(), triplets.u.col_range(0, rank));
  scale_columns<T>(a_.queue(), left, triplets.values);
  return left;
}

template <class T>
double Truncation<T>::measure(const Triplets<T>& triplets, Index rank) const {
  return Sweeps<T>::residual_squares(a_, weighted_left(triplets, rank),
                                     adjoint(triplets.v.col_range(0, rank)));
}

LOWSPAN_INSTANTIATE(Truncation);

}  // namespace lowspan::detail
