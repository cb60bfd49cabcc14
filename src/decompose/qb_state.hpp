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
  /// Enters what the rows of B lose where they are subnormal at A's own scale.
  void add_underflow_of_b(Report& report, const Target& target);

  Job<T> job_;
  RangeFinder<T> finder_;
  bool b_is_in_a_;
  /// The real numbers in a row of B, or none if B is not returned.
  Index row_length_;
};

}  // namespace lowspan::detail
