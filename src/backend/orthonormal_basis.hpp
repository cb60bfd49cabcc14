#pragma once

#include "backend/blocking.hpp"
#include "lapack/lapack.hpp"

namespace lowspan::detail {

/// An orthonormal basis of the columns of a tall host matrix, which is destroyed.
template <class T>
Matrix<T> orthonormal_basis(Queue<T>& queue, View<T> y) {
  const Index width = y.cols();
  const Matrix<T> t = queue.matrix(width, width);
  lapack::Routines<T>::qr(y, t);
  for (Index j = 0; j < width; ++j) {
    for (Index i = 0; i < j; ++i) y(i, j) = t(j, i) = 0;
    y(j, j) = 1;
  }
  Matrix<T> q = queue.matrix(y.rows(), width);
  queue.set_diagonal(q, 1);
  queue.multiply(-1, y, product(queue, t, adjoint(y.row_range(0, width))), 1, q);
  return q;
}

}  // namespace lowspan::detail
