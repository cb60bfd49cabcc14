#pragma once

#include "range/error_ledger.hpp"
#include "search/method.hpp"

namespace lowspan::detail {

/// When a Krylov search next looks at its Ritz pairs, which costs as much as several blocks.
class CheckSchedule {
 public:
  CheckSchedule(Method method, const Problem& problem, const ErrorLedger& ledger, Index block_size)
      : method_(method), problem_(problem), ledger_(ledger), b_(block_size) {}

  /// The further vectors until the basis reaches the tolerance, judged by its rows from `newest`
  /// on. A squared error below `noise`·‖A‖² says nothing.
  Index vectors_to_tolerance(Index newest, double noise) const;
  /// The size of the basis at the first check, once it could hold the result.
  Index first_check() const;
  /// The vectors until the next check, after one that has found this excess with `taken` vectors.
  Index vectors_ahead(Index taken, double excess);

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
