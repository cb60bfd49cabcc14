#pragma once

#include "lowspan/svd.hpp"
#include "source/source.hpp"

namespace lowspan::detail {

/// The truncated SVD of a source, in A's own scale and in the memory of the source's queue.
template <class T>
SVD<T> svd_of(Source<T>& a, const Options& options, int threads);

template <class T>
Eigh<T> eigh_of(Source<T>& a, const Options& options, int threads);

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
