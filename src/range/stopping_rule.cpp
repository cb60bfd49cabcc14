#include "range/stopping_rule.hpp"

#include <algorithm>
#include <optional>

namespace lowspan::detail {
namespace {

/// The first rank whose squared error, moved by `sign` times its drift, is at most `limit`.
std::optional<Index> first_rank_within(const ErrorLedger& ledger, const Goal& goal, double limit,
                                       double sign) {
  const Index last = std::min(ledger.rank(), goal.max_rank);
  for (Index rank = std::max<Index>(goal.min_rank, 1); rank <= last; ++rank) {
    if (ledger.squares(rank) + sign * ledger.drift(rank) <= limit) return rank;
  }
  return std::nullopt;
}

/// A measurement costs in proportion to the rank, so one that the end will need is taken as soon
/// as it will do.
bool should_measure_early(const ErrorLedger& ledger, double limit) {
  const double allowed = drift_share * limit;
  const Index rank = ledger.rank();
  return ledger.drift(rank) > allowed &&
         ledger.drift_from(ledger.squares(rank) + ledger.drift(rank)) <= allowed;
}

bool is_resolved(const ErrorLedger& ledger, Index rank) {
  return rank == 0 || ledger.resolves(ledger.squares(rank), ledger.drift(rank));
}

}  // namespace

double stopping_error(const ErrorLedger& ledger, double tolerance) {
  return std::max((tolerance - 2 * ledger.rounding()) * (1 - 1e-15), ledger.floor());
}

Verdict judge(const ErrorLedger& ledger, const Goal& goal) {
  const bool capped = ledger.rank() >= goal.max_rank;
  if (!goal.tolerance) {
    if (!capped) return {Verdict::add_block};
    return {is_resolved(ledger, goal.max_rank) ? Verdict::stop : Verdict::measure, goal.max_rank};
  }
  const double tolerance = *goal.tolerance;
  if (goal.min_rank == 0 && ledger.norm() <= tolerance) return {Verdict::stop, 0};

  const double limit = square(stopping_error(ledger, tolerance));
  const std::optional<Index> possible = first_rank_within(ledger, goal, limit, -1);
  if (!possible && !capped) {
    return {should_measure_early(ledger, limit) ? Verdict::measure : Verdict::add_block};
  }
  const std::optional<Index> certain = first_rank_within(ledger, goal, limit, +1);
  const Index rank = certain.value_or(std::min(ledger.rank(), goal.max_rank));
  if (!is_resolved(ledger, rank)) return {Verdict::measure};
  return {certain || capped ? Verdict::stop : Verdict::add_block, rank};
}

Report make_report(const Outcome& outcome, const Goal& goal, Magnitude magnitude) {
  const bool capped = outcome.rank >= goal.max_rank;
  Report report;
  report.rank = outcome.rank;
  report.error_is_bound = magnitude.at_least.has_value();
  const double error = report.error_is_bound ? outcome.residual.bound : outcome.residual.error;
  report.error = error / magnitude.scale;
  report.rel_error = magnitude.sure_norm() > 0 ? error / magnitude.sure_norm() : 0;
  report.converged = goal.tolerance ? outcome.residual.bound <= *goal.tolerance : capped;
  if (report.converged) {
    report.status = Status::converged;
  } else if (outcome.cancelled) {
    report.status = Status::cancelled;
  } else {
    report.status =
        capped && outcome.rank < outcome.full_rank ? Status::max_rank : Status::rounding_floor;
  }
  return report;
}

}  // namespace lowspan::detail
