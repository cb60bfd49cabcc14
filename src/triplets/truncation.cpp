#include "triplets/truncation.hpp"

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "passes/sweeps.hpp"

namespace lowspan::detail {

template <class T>
Truncation<T>::Truncation(Source<T>& a, const SearchState& state) : a_(a), state_(state) {
  if (state.target().spectral)
    certifier_.emplace(a, state.target(), state.options.seed,
                       [&state] { state.monitor.heartbeat(); });
}

template <class T>
std::optional<Report> Truncation<T>::of(const Triplets<T>& triplets, bool final) {
  if (certifier_) return in_spectral_norm(triplets, final);
  const Report report = in_frobenius_norm(triplets);
  const bool could_improve = !report.converged && report.status != Status::max_rank;
  return could_improve && !final ? std::nullopt : std::optional(report);
}

template <class T>
Report Truncation<T>::in_frobenius_norm(const Triplets<T>& triplets) {
  ErrorLedger ledger = ledger_of(triplets);
  // The slack in a bound on ‖A‖ does not shrink by subtraction.
  if (a_.magnitude().at_least && ledger.rank() > 0)
    ledger.add_measurement(ledger.rank(), {measure(triplets, ledger.rank())});
  while (true) {
    const auto [action, rank, residual] = judge_triplets(ledger, state_.target());
    if (action == Verdict::stop)
      return make_report(state_.target(), a_.magnitude(), rank, residual,
                         state_.monitor.cancelled());
    const double squares = measure(triplets, rank);
    action == Verdict::inspect ? ledger.add_inspection(rank, squares)
                               : ledger.add_measurement(rank, {squares});
  }
}

// A vector u of length 1 + δ takes σ²·(1 − 2δ) off the squared error.
template <class T>
ErrorLedger Truncation<T>::ledger_of(const Triplets<T>& triplets) const {
  std::vector<double> squares = column_squares<T>(a_.queue(), triplets.u);
  a_.row_axis().sum(squares);
  for (std::size_t j = 0; j < squares.size(); ++j) {
    const double length = state_.problem.request.hermitian ? square(squares[j]) : squares[j];
    squares[j] = square(triplets.values[j]) * (2 - length);
  }
  ErrorLedger ledger = make_ledger(a_, std::ssize(squares));
  ledger.add_rows(squares);
  return ledger;
}

template <class T>
std::optional<Report> Truncation<T>::in_spectral_norm(const Triplets<T>& triplets, bool final) {
  const Target& target = state_.target();
  const Index count = std::min(std::ssize(triplets.values), target.max_rank);
  if (count > 0) certifier_->note_norm(std::abs(triplets.values[0]));
  while (true) {
    const auto values = std::span(triplets.values).first(count);
    const Index rank = target.tolerance ? rank_above(values, certifier_->aim()) : count;
    const bool last_chance = rank == target.max_rank || (rank == count && final);
    std::optional<Report> report =
        certifier_->conclude(weighted_left(triplets, rank), adjoint(triplets.v.col_range(0, rank)),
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
