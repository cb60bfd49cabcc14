#pragma once

#include "backend/blocking.hpp"
#include "passes/sweeps.hpp"
#include "range/spectral.hpp"
#include "triplets/rayleigh_ritz.hpp"

namespace lowspan::detail {

/// Cuts exact triplets at the smallest rank that meets the target, and finds their true error.
template <class T>
class Truncation {
 public:
  Truncation(Source<T>& a, const SearchState& state) : a_(a), state_(state) {
    if (state.target().spectral)
      certifier_.emplace(a, state.target(), state.options.seed,
                         [&state] { state.monitor.heartbeat(); });
  }

  /// The report, less its history. Unless the triplets are `final`, there is none if more or better
  /// ones could meet a tolerance that these miss.
  std::optional<Report> of(const Triplets<T>& triplets, bool final) {
    if (certifier_) return in_spectral_norm(*certifier_, triplets, final);
    const Report report = in_frobenius_norm(triplets);
    const bool could_improve = !report.converged && report.status != Status::max_rank;
    return could_improve && !final ? std::nullopt : std::optional(report);
  }

 private:
  Report in_frobenius_norm(const Triplets<T>& triplets) const {
    const Target& target = state_.target();
    ErrorLedger ledger = ledger_of(triplets);
    // The slack in a bound on ‖A‖ does not shrink by subtraction.
    if (a_.magnitude().at_least && ledger.rank() > 0)
      ledger.add_measurement(ledger.rank(), {measure(triplets, ledger.rank())});
    while (true) {
      const auto [action, rank, residual] = judge_triplets(ledger, target);
      if (action == Verdict::stop)
        return make_report(target, a_.magnitude(), rank, residual, state_.monitor.cancelled());
      if (action == Verdict::inspect) ledger.add_inspection(rank, measure(triplets, rank));
      if (action == Verdict::measure) ledger.add_measurement(rank, {measure(triplets, rank)});
    }
  }

  std::optional<Report> in_spectral_norm(Certifier<T>& certifier, const Triplets<T>& triplets,
                                         bool final) {
    const Target& target = state_.target();
    const Index count = std::min(std::ssize(triplets.values), target.max_rank);
    if (count > 0) certifier.note_norm(std::abs(triplets.values[0]));
    while (true) {
      const auto values = std::span(triplets.values).first(count);
      const Index rank = target.tolerance ? rank_above(values, certifier.aim()) : count;
      const bool last_chance = rank == target.max_rank || (rank == count && final);
      std::optional<Report> report =
          certifier.conclude(weighted_left(triplets, rank), adjoint(triplets.v.col_range(0, rank)),
                             last_chance, state_.monitor.cancelled());
      if (report || rank == count) return report;
    }
  }

  // A vector u of length 1 + δ takes σ²·(1 − 2δ) off the squared error.
  ErrorLedger ledger_of(const Triplets<T>& triplets) const {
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

  Matrix<T> weighted_left(const Triplets<T>& triplets, Index rank) const {
    Matrix<T> left = copy_of(a_.queue(), triplets.u.col_range(0, rank));
    scale_columns<T>(a_.queue(), left, triplets.values);
    return left;
  }

  double measure(const Triplets<T>& triplets, Index rank) const {
    return Sweeps<T>::residual_squares(a_, weighted_left(triplets, rank),
                                       adjoint(triplets.v.col_range(0, rank)));
  }

  Source<T>& a_;
  const SearchState& state_;
  /// It outlasts the methods, since its failure probability is shared among all attempts.
  std::optional<Certifier<T>> certifier_;
};

}  // namespace lowspan::detail
