#pragma once

// Conveniences over a queue that allocate or wait. They are for use outside the block loop.

#include <span>
#include <vector>

#include "backend/host.hpp"

namespace lowspan::detail {

/// A compact copy in the queue's memory.
template <class T>
Matrix<T> copy_of(Queue<T>& queue, std::type_identity_t<Operand<T>> a,
                  Order order = Order::column_major, double scale = 1) {
  Matrix<T> copy = queue.matrix(a.rows(), a.cols(), order);
  queue.copy(a, copy, scale);
  return copy;
}

template <class T>
Matrix<T> product(Queue<T>& queue, std::type_identity_t<Operand<T>> a,
                  std::type_identity_t<Operand<T>> b) {
  Matrix<T> c = queue.matrix(a.rows(), b.cols());
  queue.multiply(1, a, b, 0, c);
  return c;
}

/// Y ← Y + α·X for a narrow X.
template <class T>
void add(Queue<T>& queue, Real<T> alpha, std::type_identity_t<Operand<T>> x,
         std::type_identity_t<View<T>> y) {
  const Matrix<T> identity = queue.matrix(x.cols(), x.cols());
  queue.set_diagonal(identity, 1);
  queue.multiply(alpha, x, identity, 1, y);
}

template <class T>
double squares_of(Queue<T>& queue, std::type_identity_t<ConstView<T>> a, double scale = 1) {
  const Matrix<double> result = queue.template staging<double>(1, 1);
  queue.sum_squares(a, scale, result.data());
  queue.synchronize();
  return result(0, 0);
}

/// X ← X·diag(d).
template <class T>
void scale_columns(Queue<T>& queue, std::type_identity_t<View<T>> x, std::span<const double> d) {
  const auto scale = [&](Span cols) {
    for (Index j = cols.first; j < cols.end(); ++j)
      queue.copy(x.col_range(j, 1), x.col_range(j, 1), d[j]);
  };
  if (!queue.is_host()) return scale({0, x.cols()});
  parallel_spans(x.cols(), x.row_stride() == 1 ? 1 : 16,
                 traffic<T>("scale", 2 * x.rows() * x.cols()), scale);
}

/// The squared norm of each column, in double precision.
template <class T>
std::vector<double> column_squares(Queue<T>& queue, std::type_identity_t<ConstView<T>> x) {
  const Matrix<double> squares = queue.template staging<double>(x.cols(), 1);
  queue.row_squares(x.transposed(), squares.data());
  queue.synchronize();
  return {squares.data(), squares.data() + x.cols()};
}

/// A host copy of a column-major device matrix.
template <class T>
Matrix<T> to_host(Queue<T>& queue, std::type_identity_t<ConstView<T>> a) {
  Matrix<T> host = queue.staging(a.rows(), a.cols());
  queue.download(a, host);
  queue.synchronize();
  return host;
}

/// The matrix itself if the host can read it, and otherwise such a copy.
template <class T>
Matrix<T> on_host(Queue<T>& queue, const Matrix<T>& a) {
  return queue.is_host() ? a : to_host(queue, a);
}

/// A device copy, in the queue's precision, of a small host matrix.
template <class T, class U>
Matrix<T> to_device(Queue<T>& queue, const MatrixView<U>& a) {
  Matrix<T> host = queue.staging(a.rows(), a.cols());
  static_assert(is_complex<T> == is_complex<std::remove_const_t<U>>);
  Host<T>::decode(entries_of<std::remove_const_t<U>>(a), 0, 0, host);
  if (queue.is_host()) return host;
  Matrix<T> device = queue.matrix(a.rows(), a.cols());
  queue.upload(host, device);
  return device;
}

}  // namespace lowspan::detail
