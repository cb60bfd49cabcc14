#pragma once

#include <cmath>
#include <numeric>

#include "search/method.hpp"

namespace lowspan::detail {

/// When a Krylov search next looks at its Ritz pairs, which costs as much as several blocks.
class CheckSchedule {
 public:
  CheckSchedule(Method method, const Problem& problem, const ErrorLedger& ledger, Index block_size)
      : method_(method), problem_(problem), ledger_(ledger), b_(block_size) {}

  /// The further vectors until the basis reaches the tolerance, judged by its rows from `newest`
  /// on. A squared error below `noise`·‖A‖² says nothing.
  Index vectors_to_tolerance(Index newest, double noise) const {
    const Target& target = problem_.target;
    if (target.spectral) return ledger_.rank() / 4;
    const double total = square(ledger_.norm());
    const auto rows = ledger_.rows().subspan(newest);
    const double energy =
        std::accumulate(rows.begin(), rows.end(), tiny) / static_cast<double>(rows.size()) / total;
    const double outside = ledger_.squares(ledger_.rank()) / total;
    const double limit = square(std::max(target.limit(1), tuned::least_residual * target.eps));
    if (outside <= limit || outside < noise) return 0;
    // Rows only get smaller, so the first figure is sure. The second assumes that the error falls
    // geometrically. A cliff in the spectrum would prove it wrong, so it is trusted only so far.
    const double sure = (outside - limit) / energy;
    const double likely = outside / energy * std::log(outside / limit);
    const double farthest = tuned::farthest_forecast * static_cast<double>(ledger_.rank());
    return std::lround(std::min({likely, std::max(sure, farthest), problem_.m}));
  }

  /// The vectors that the wanted values take, if this many reach the tolerance.
  Index vectors_for_values(Index size) const {
    const auto rows = ledger_.rows();
    if (tuned::steep_fall * rows.back() < rows[rows.size() / 2]) return 0;
    return 2 * std::min(tuned::rank_per_size.of(size), problem_.target.values_wanted);
  }

  /// The size of the basis at the first check, once it could hold the result. Where a check is
  /// cheap it follows each block. Where it is costly, the first waits for the size at which a usual
  /// spectrum converges.
  Index first_check() const {
    const Target& target = problem_.target;
    const Index size = ledger_.rank();
    if (size == 0) return size;
    // What is outside the basis may be worth fewer rows than the rank may be off by.
    Index cut = std::min(size, target.max_rank);
    const double limit = target.spectral ? 0 : square(target.limit(1)) * square(ledger_.norm());
    while (cut > 1 && ledger_.squares(cut - 1) <= limit) --cut;
    const double spare = limit > 0 ? tuned::rank_margin * static_cast<double>(cut) + 1 : 1;
    if (ledger_.squares(size) <= spare * ledger_.rows()[cut - 1]) return size;
    const bool fixed = size >= target.max_rank;
    const Index usual =
        fixed ? 2 * target.max_rank
              : std::max(tuned::converged_per_size.of(size), vectors_for_values(size));
    const double wait = tuned::first_wait * vectors_per_check(method_, problem_, usual, b_);
    // On a device a check costs as much as many blocks, so the first should be the only one.
    const Index planned = problem_.device ? tuned::device_wait.of(usual) + b_ : usual - b_ * 3 / 4;
    return std::max(fixed ? target.max_rank + b_ : size,
                    std::min(planned, size + std::lround(wait)));
  }

  /// The vectors until the next check, after one that has found this excess with `taken` vectors.
  /// The excess falls geometrically, at the rate seen since the last check if there is one.
  Index vectors_ahead(Index taken, double excess) {
    const auto all = static_cast<double>(taken);
    double per_halving = tuned::growth_per_halving * all;
    if (checked_at_ > 0) {
      const double halvings = std::max(std::log2(last_excess_ / excess), 1e-3);
      per_halving = static_cast<double>(taken - checked_at_) / halvings;
    }
    checked_at_ = taken;
    last_excess_ = excess;
    // Convergence speeds up, so a cheap check comes early, and a costly one a little late.
    const double cost = vectors_per_check(method_, problem_, ledger_.rank(), b_);
    const double expected = std::min(per_halving * std::log2(excess), all);
    return 1 + std::lround(std::min(tuned::early * expected + tuned::early_wait * cost,
                                    expected + tuned::late_wait * std::min(cost, all)));
  }

  /// The next excess is of another kind than the last, so the two give no rate.
  void forget_rate() { checked_at_ = 0; }

 private:
  Method method_;
  const Problem& problem_;
  const ErrorLedger& ledger_;
  Index b_;
  /// The last check that failed.
  Index checked_at_ = 0;
  double last_excess_ = 0;
};

}  // namespace lowspan::detail
