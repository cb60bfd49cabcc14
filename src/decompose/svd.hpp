#pragma once

#include "decompose/job.hpp"
#include "lowspan/svd.hpp"

namespace lowspan::detail {

struct SvdSettings {
  /// See SubspaceSearch.
  bool wants_values = false;
  /// If not, U comes back without columns.
  bool wants_u = true;
};

/// The truncated SVD of a source, in A's own scale and in the memory of the source's queue.
template <class T>
SVD<T> svd_of(Source<T>& a, const Options& options, SvdSettings settings = {});

/// The same for a job, which it finishes, with the factors moved to where the input lives.
template <class T>
SVD<T> svd_of(Job<T>& job, SvdSettings settings = {});

/// Z·diag(d), on the host.
template <class W>
Matrix<W> scaled_columns(ConstView<W> z, const std::vector<double>& d) {
  Matrix<W> scaled = converted<W>(z);
  for (Index j = 0; j < z.cols(); ++j) {
    for (Index i = 0; i < z.rows(); ++i) scaled(i, j) *= d[j];
  }
  return scaled;
}

}  // namespace lowspan::detail
