#include "range/stopping_rule.hpp"

#include <cmath>
#include <numeric>

#include "range/margins.hpp"
#include "range/tuning.hpp"

namespace lowspan::detail {
namespace {

Index last_rank(const ErrorLedger& ledger, const Target& target) {
  return std::min(ledger.rank(), target.max_rank);
}

/// The squares of the rows from `rank` on. For exact triplets, no error at that rank is below them.
double dropped(const ErrorLedger& ledger, Index rank) {
  return std::accumulate(ledger.rows().rbegin(), ledger.rows().rend() - rank, 0.0);
}

/// How many squares are left, and at least one, when the last are dropped within a budget.
Index rank_within(std::span<const double> squares, double budget) {
  Index rank = std::ssize(squares);
  while (rank > 1 && squares[rank - 1] <= budget) budget -= squares[--rank];
  return rank;
}

/// The largest removable error whose bound meets the tolerance, or a negative number. The factor
/// covers the rounding of the square and of its root.
double room(const ErrorLedger& ledger, const Target& target) {
  return (target.limit(ledger.norm()) - margin::rounding_weight * ledger.rounding()) * (1 - 1e-15);
}

/// The first rank from `from` on whose removable error, moved by `sign` times its drift, is at most
/// `error`. If the rows are `exact` triplets, it is no less than what they drop.
std::optional<Index> first_rank_within(const ErrorLedger& ledger, const Target& target, Index from,
                                       double error, double sign, bool exact) {
  std::optional<Index> first;
  Index rank = last_rank(ledger, target);
  for (double tail = dropped(ledger, rank); rank >= from; tail += ledger.rows()[--rank]) {
    const double squares = ledger.squares(rank) + sign * ledger.drift(rank);
    if (error >= 0 && std::max(squares, exact ? tail : 0) <= square(error)) first = rank;
  }
  return first;
}

/// If no rank of these triplets meets the tolerance, this is the one past which there is only
/// noise.
Index lowest_rank(const ErrorLedger& ledger, const Target& target, Index from, double sign) {
  const Index last = last_rank(ledger, target);
  if (!target.tolerance) return last;
  const double noise = square(ledger.floor() / 2) - dropped(ledger, last);
  return first_rank_within(ledger, target, from, room(ledger, target), sign, true)
      .value_or(rank_within(ledger.rows().first(last), noise));
}

/// Whether a measurement at this rank is new, and subtraction from it drifts by at most `allowed`.
bool measuring_helps(const ErrorLedger& ledger, Index rank, double allowed) {
  return ledger.drift(rank) > 0 &&
         ledger.drift_from(ledger.squares(rank) + ledger.drift(rank)) <= allowed;
}

}  // namespace

Verdict judge(const ErrorLedger& ledger, const Target& target) {
  const bool capped = ledger.rank() >= target.max_rank;
  if (!target.tolerance) {
    if (!capped) return {Verdict::add_block};
    return {ledger.resolves(target.max_rank) ? Verdict::stop : Verdict::measure, target.max_rank};
  }
  if (target.min_rank == 0 && *target.tolerance >= 1) return {Verdict::stop, 0};

  const double error = std::max(room(ledger, target), ledger.floor());
  const Index from = std::max<Index>(target.min_rank, 1);
  if (!capped && !first_rank_within(ledger, target, from, error, -1, false)) {
    // A measurement costs in proportion to the rank, so one that the end will need is taken as soon
    // as it will do.
    const double allowed = margin::drift_share * square(error);
    const bool early =
        ledger.drift(ledger.rank()) > allowed && measuring_helps(ledger, ledger.rank(), allowed);
    return {early ? Verdict::measure : Verdict::add_block};
  }
  const std::optional<Index> certain = first_rank_within(ledger, target, from, error, 1, false);
  const Index rank = certain.value_or(last_rank(ledger, target));
  if (!ledger.resolves(rank)) return {Verdict::measure};
  return {certain || capped ? Verdict::stop : Verdict::add_block, rank};
}

// The error follows by subtraction where that is sure enough. Otherwise the residual is measured:
// near the floor at the rank that is returned, and elsewhere at the lowest rank, and so the
// cheapest, from which subtraction is sure.
Verdict judge_triplets(const ErrorLedger& ledger, const Target& target) {
  if (ledger.rank() == 0) return {Verdict::stop, 0, ledger.estimate(0)};
  const Index inspected = ledger.inspected_at();
  if (inspected > 0 && inspected == ledger.measured_at()) {
    const Estimate seen = ledger.estimate_from(ledger.squares(inspected));
    const bool is_best = lowest_rank(ledger, target, inspected + 1, 0) <= inspected;
    if (is_best || target.is_met(inspected, seen.bound, ledger.norm()))
      return {Verdict::stop, inspected, seen};
  }
  const Index rank = lowest_rank(ledger, target, inspected + 1, inspected == 0 ? -1 : 0);
  const auto lower_at = [&ledger](Index at) {
    return std::max(ledger.squares(at) - ledger.drift(at), dropped(ledger, at));
  };
  const double lower = lower_at(rank);
  if (ledger.shows_rounding(lower)) return {Verdict::inspect, rank};

  const Index sure = lowest_rank(ledger, target, rank, 1);
  const bool harmless =
      sure == rank && target.is_met(rank, ledger.estimate(rank).bound, ledger.norm());
  if (ledger.drift(rank) <=
      (harmless ? margin::harmless_drift_share : margin::drift_share) * lower) {
    // The error may fall steeply from one rank to the other, and be lost in the drift there.
    const bool is_lost = ledger.shows_rounding(lower_at(sure)) ||
                         ledger.drift(sure) > margin::harmless_drift_share * lower_at(sure);
    // Or it may fall so slowly that the drift is worth several ranks.
    const bool is_costly =
        static_cast<double>(sure - rank) > tuned::rank_margin * static_cast<double>(rank) + 2;
    if (sure > rank && (is_lost || is_costly) && ledger.drift(rank) > 0)
      return {Verdict::measure, rank};
    return {Verdict::stop, sure, ledger.estimate(sure)};
  }
  Index at = 1;
  while (at < ledger.rank() && !measuring_helps(ledger, at, margin::drift_share * lower)) ++at;
  return {Verdict::measure, at};
}

Index rank_above(std::span<const double> values, double level) {
  Index rank = std::ssize(values);
  while (rank > 0 && std::abs(values[rank - 1]) <= level) --rank;
  return rank;
}

double search_level(const Target& target, double largest_square) {
  if (!target.spectral)
    return square(std::max(target.limit(1) - tuned::clearance * target.eps, 0.0));
  const double largest = std::sqrt(largest_square);
  const double floor = margin::certificate_rounding * target.eps * largest;
  return square(std::max(tuned::spectral_aim * (target.limit(1, largest) - floor), floor));
}

Index rank_for(const Target& target, std::span<const double> squares, double outside) {
  if (!target.tolerance || squares.empty()) return std::min(std::ssize(squares), target.max_rank);
  const double level = search_level(target, squares[0]);
  const double budget = std::max(level - outside, square(tuned::noise_value * target.eps));
  return std::min(target.spectral ? rank_above(squares, level) : rank_within(squares, budget),
                  target.max_rank);
}

// Certificates may be refused, and a subtracted error may drift either way.
Index vectors_for(const Target& target, std::span<const double> squares, double outside) {
  if (!target.tolerance) return rank_for(target, squares, outside);
  Target stricter = target;
  const double factor = target.spectral ? tuned::spectral_spare : 1 - margin::drift_share;
  stricter.tolerance = factor * *target.tolerance - tuned::spare_clearance * target.eps;
  stricter.share_of_largest *= factor;
  return std::min({rank_for(stricter, squares, outside) + 1, target.max_rank, std::ssize(squares)});
}

}  // namespace lowspan::detail
