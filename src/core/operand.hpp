#pragma once

#include <cstdlib>
#include <type_traits>

#include "core/scalar.hpp"
#include "lowspan/matrix.hpp"

namespace lowspan::detail {

template <class T>
using View = MatrixView<T>;
template <class T>
using ConstView = MatrixView<const T>;

/// A matrix as an operation reads it: a view, conjugated or not. Strides express transposition.
template <class T>
struct Operand {
  ConstView<T> view;
  bool conjugate = false;

  Operand() = default;
  Operand(const ConstView<T>& entries, bool conjugated = false)
      : view(entries), conjugate(conjugated && is_complex<T>) {}
  Operand(const View<T>& entries) : view(entries) {}

  Index rows() const { return view.rows(); }
  Index cols() const { return view.cols(); }
  T operator()(Index i, Index j) const { return conj_if(conjugate, view(i, j)); }
  Operand block(Index row, Index col, Index rows, Index cols) const {
    return {view.block(row, col, rows, cols), conjugate};
  }
  Operand row_range(Index first, Index count) const { return block(first, 0, count, cols()); }
  Operand col_range(Index first, Index count) const { return block(0, first, rows(), count); }
  Operand transposed() const { return {view.transposed(), conjugate}; }
};

template <class T>
Operand<T> adjoint(const Operand<T>& a) {
  return {a.view.transposed(), !a.conjugate};
}

template <class T>
Operand<std::remove_const_t<T>> adjoint(const MatrixView<T>& a) {
  return {a.transposed(), true};
}

/// Columns are contiguous and do not overlap.
template <class T>
bool is_column_major(const MatrixView<T>& a) {
  return (a.row_stride() == 1 || a.rows() <= 1) && (a.col_stride() >= a.rows() || a.cols() <= 1);
}

template <class T>
bool is_row_major(const MatrixView<T>& a) {
  return is_column_major(a.transposed());
}

/// The order in which a walk over `a` makes the shorter steps.
template <class T>
Order nearest_order(const MatrixView<T>& a) {
  if (a.rows() == 1 || a.cols() == 1) return a.cols() == 1 ? Order::column_major : Order::row_major;
  return std::abs(a.row_stride()) <= std::abs(a.col_stride()) ? Order::column_major
                                                              : Order::row_major;
}

}  // namespace lowspan::detail
