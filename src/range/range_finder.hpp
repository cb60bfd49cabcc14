#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "range/lookahead.hpp"
#include "range/sampler.hpp"
#include "range/short_side.hpp"
#include "range/stopping_rule.hpp"

namespace lowspan::detail {

/// A ledger with no rows yet.
template <class T>
ErrorLedger make_ledger(const Source<T>& a, Index expected_rank);

/// The Householder blocked adaptive randomized range finder: Algorithm 2 of Penke and Herten.
///
/// It holds `rank()` reflectors and rows of B. Reflectors nest, so any leading part is a result.
template <class T>
class RangeFinder {
 public:
  using Observer = std::function<bool(const Progress&)>;

  RangeFinder(Source<T>& a, const Plan& plan);

  /// Sets the callback that follows each block, and forgets an earlier cancellation.
  void observe(Observer observer, Index max_rank);
  /// Calls the observer. Long work between blocks calls this too, so that it can be interrupted.
  void notify();
  bool cancelled() const { return cancelled_; }

  /// Adds blocks until the stopping rule names a rank to cut at.
  Index reach(Target target);
  /// Adds blocks up to `rank`, unless `enough` or a cancellation comes first.
  void grow_to(Index rank, const std::function<bool()>& enough = {});
  void measure();
  /// On the short side: replaces the basis by Ritz vectors, whole blocks of them, and destroys U.
  void restart(View<T> u, std::span<const double> values);
  /// The residual of the leading `rank` columns and rows.
  Estimate estimate(Index rank);

  Source<T>& source() const { return a_; }
  const Plan& plan() const { return plan_; }
  Index rank() const { return h_.count(); }
  Index full_rank() const { return a_.full_rank(); }
  Block newest() const { return newest_; }
  const ErrorLedger& ledger() const { return ledger_; }
  /// Only for a plan of that form.
  ShortSide<T>& short_side() const { return static_cast<ShortSide<T>&>(*residual_); }
  Reflectors<T>& reflectors() { return h_; }

  Operand<T> b(Index rank) const { return residual_->rows({0, rank}); }
  /// The leading columns of Q in new memory.
  Matrix<T> q(Index rank);
  /// Q·X, for X with at most `rank()` rows.
  Matrix<T> lift(ConstView<T> x);
  /// The error after each block up to `rank`, in A's own scale.
  std::vector<HistoryEntry> history(Index rank) const;

 private:
  void add_block(Index max_rank);
  void add_reflectors(Block block, Index max_rank);
  void add_rows(Block block, Index max_rank);
  void update_error(Block block);

  Source<T>& a_;
  Plan plan_;
  ErrorLedger ledger_;
  Reflectors<T> h_;
  std::unique_ptr<Residual<T>> residual_;
  Sampler<T> sampler_;
  std::unique_ptr<Lookahead<T>> lookahead_;
  Matrix<double> row_squares_;
  std::unique_ptr<Event> rows_measured_;
  Block newest_;
  Observer observer_;
  Index observed_max_rank_ = 0;
  bool cancelled_ = false;
};

}  // namespace lowspan::detail
