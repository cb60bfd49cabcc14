#pragma once

#include "job/job.hpp"
#include "lowspan/qb.hpp"
#include "range/range_finder.hpp"

namespace lowspan::detail {

/// What a QB holds so that it can be applied and extended.
template <class T>
class QbState {
 public:
  QbState(Job<T> job, Purpose purpose);

  /// Runs to the options' tolerance or rank, keeping at least `min_rank` rows.
  Report run(const Options& options, Index min_rank);

  const Job<T>& job() const { return job_; }
  RangeFinder<T>& finder() { return finder_; }
  /// The leading rows of B, in A's own scale.
  Matrix<T> b(Index rank);

 private:
  Job<T> job_;
  RangeFinder<T> finder_;
  bool b_is_in_a_;
};

}  // namespace lowspan::detail
