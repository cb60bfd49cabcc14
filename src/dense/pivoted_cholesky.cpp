#include "dense/pivoted_cholesky.hpp"

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "backend/lapack/lapack.hpp"

namespace lowspan::detail {

template <class W>
PivotedCholesky<W>::PivotedCholesky(ConstView<W> a, double least_pivot)
    : a_(a), lower_(copy_of(host_queue<W>(), a)), order_(a.rows()) {
  const Index n = a.rows();
  const Index valid = lapack::Routines<W>::pivoted_cholesky(lower_, least_pivot, order_);
  // Dividing by a pivot that is smaller than the noise beside it would amplify that noise.
  std::vector<double> left(n);
  for (Index i = 0; i < n; ++i) left[i] = std::real(a(order_[i], order_[i]));
  for (Index j = 0; j < valid; ++j) {
    const double pivot = std::norm(lower_(j, j));
    if (pivot <= std::max(least_pivot, -*std::min_element(left.begin() + j, left.end()))) break;
    pivots_.push_back(pivot);
    W* const column = &lower_(0, j);
    std::fill_n(column, j, W(0));
    for (Index i = j; i < n; ++i) left[i] -= std::norm(column[i]);
  }
}

template <class W>
Index PivotedCholesky<W>::rank_above(double pivot) const {
  return std::ranges::find_if(pivots_, [&](double p) { return p <= pivot; }) - pivots_.begin();
}

template <class W>
Matrix<W> PivotedCholesky<W>::root(Index rank) const {
  Matrix<W> f = host_matrix<W>(rank, a_.rows(), Order::row_major);
  parallel_for(rank, traffic<W>("permute", 2 * rank * f.cols()), [&](Index j) {
    for (Index i = 0; i < f.cols(); ++i) f(j, order_[i]) = conj_if(true, lower_(i, j));
  });
  return f;
}

template <class W>
Matrix<W> PivotedCholesky<W>::inverse_triangle(Index rank) const {
  Matrix<W> inverse = copy_of(host_queue<W>(), lower_.block(0, 0, rank, rank));
  lapack::Routines<W>::invert_lower(inverse);
  return inverse;
}

template <class W>
Matrix<W> PivotedCholesky<W>::right_inverse(Index rank) const {
  const Matrix<W> inverse = inverse_triangle(rank);
  Matrix<W> x = host_matrix<W>(a_.rows(), rank);
  host_queue<W>().set_diagonal(x, 0);
  for (Index i = 0; i < rank; ++i) {
    for (Index j = i; j < rank; ++j) x(order_[i], j) = conj_if(true, inverse(j, i));
  }
  return x;
}

// With the triangle L₁ and the rows L₂ below it, the columns of N = [−L₁⁻ᴴ·L₂ᴴ; I] span the null
// space, and E's block is A₂₂ − L₂·L₂ᴴ = Nᴴ·A·N.
template <class W>
typename PivotedCholesky<W>::Remainder PivotedCholesky<W>::remainder(Index rank) const {
  Queue<W>& queue = host_queue<W>();
  const Index count = a_.rows() - rank;
  if (count == 0) return {};
  const ConstView<W> below = lower_.block(rank, 0, count, rank);
  const Matrix<W> inverse = inverse_triangle(rank);
  std::vector<double> lengths =
      column_squares<W>(queue, product(queue, adjoint(inverse), adjoint(below)));
  for (double& length : lengths) length = std::sqrt(1 + length);
  const Matrix<W> taken = product(queue, below, adjoint(below));

  std::vector<Remainder> columns(count);
  parallel_for(count, traffic<W>("remainder", 8 * count * count), [&](Index j) {
    Remainder found;
    for (Index i = j; i < count; ++i) {
      const Index row = order_[rank + i];
      const Index col = order_[rank + j];
      const W entry = row >= col ? a_(row, col) : conj_if(true, a_(col, row));
      const double size = std::abs(entry - taken(i, j));
      found.norm += (i == j ? 1 : 2) * square(size);
      if (i == j) found.trace = size;
      found.on_null_space = std::max(found.on_null_space, size / (lengths[i] * lengths[j]));
    }
    columns[j] = found;
  });
  Remainder total{.inverse_norm = std::sqrt(squares_of<W>(queue, inverse))};
  for (const Remainder& column : columns) {
    total.norm += column.norm;
    total.trace += column.trace;
    total.on_null_space = std::max(total.on_null_space, column.on_null_space);
  }
  total.norm = std::sqrt(total.norm);
  return total;
}

template class PivotedCholesky<double>;
template class PivotedCholesky<std::complex<double>>;

}  // namespace lowspan::detail
