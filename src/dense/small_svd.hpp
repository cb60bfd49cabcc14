#pragma once

#include <vector>

#include "dense/small_algebra.hpp"

namespace lowspan::detail {

/// A = left·diag(values)·rightᴴ, with decreasing values.
template <class W>
struct SmallSvd {
  Matrix<W> left;
  std::vector<double> values;
  Matrix<W> right;
};

/// Of a triangular factor on the host, to within a few `eps`·‖R‖. W is of double precision.
template <class W>
SmallSvd<W> small_svd(ConstView<W> r, double eps, SmallAlgebra<W> algebra);

/// The diagonal of a triangular factor, lowered where it does not decrease, and the squared norm of
/// all that is left of R.
struct Diagonal {
  std::vector<double> values;
  double defect = 0;
};

template <class W>
Diagonal diagonal_of(ConstView<W> r);

}  // namespace lowspan::detail
