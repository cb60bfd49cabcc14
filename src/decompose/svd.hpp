#pragma once

#include "job/job.hpp"
#include "lowspan/svd.hpp"
#include "triplets/leading.hpp"

namespace lowspan::detail {

/// The search works on the shorter side, or else on the contiguous or unsharded one. For a tall A
/// it finds V, and U·diag(s) is then A·V to rounding. For a wide A that holds only as far as the
/// vectors have converged.
template <class T>
bool counts_as_tall(const Source<T>& a) {
  const bool square = a.row_axis().size() == a.col_axis().size();
  return square ? a.sharded() || a.order() == Order::row_major : a.is_tall();
}

/// The truncated SVD of a source, in A's own scale and in the memory of the source's queue.
template <class T>
SVD<T> svd_of(Source<T>& a, const Options& options, Request request = {});

/// Makes the entry of largest magnitude real and positive in each vector along the features, which
/// are the columns of U if `in_rows` and otherwise the rows of Vh. It comes before delivery.
template <class T>
void fix_signs(const Job<T>& job, const SVD<T>& result, bool in_rows);

/// Finishes the job, and moves the factors of its source to where the input lives.
template <class T>
SVD<T> delivered(Job<T>& job, SVD<T> result);

/// The SVD of a job's source, delivered.
template <class T>
SVD<T> svd_of(Job<T>& job, Request request = {});

template <class T>
SVD<T> svd_of(const Input<T>& a, const Options& options, Request request);

}  // namespace lowspan::detail
