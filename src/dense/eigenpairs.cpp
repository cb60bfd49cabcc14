#include "dense/eigenpairs.hpp"

#include <algorithm>

namespace lowspan::detail {

template <class W>
Eigenpairs<W>::Eigenpairs(ConstView<W> a, SmallAlgebra<W> algebra) : values_(a.rows()) {
  if (a.empty()) return;
  if (algebra.on_host()) {
    values_ = reduced_.emplace(a).values();
    return;
  }
  const Index order = a.rows();
  inner_ = host_matrix<W>(order, order);
  for (Index j = 0; j < order; ++j) std::copy_n(&a(j, j), order - j, &inner_(j, j));
  algebra.device().eigh(inner_, values_);
  std::ranges::reverse(values_);
  for (Index j = 0; j < order / 2; ++j)
    std::swap_ranges(&inner_(0, j), &inner_(0, j) + order, &inner_(0, order - 1 - j));
}

template <class W>
ConstView<W> Eigenpairs<W>::inner_vectors(Index count) {
  if (reduced_ && (inner_.cols() < count || inner_.rows() == 0)) inner_ = reduced_->vectors(count);
  return inner_.col_range(0, count);
}

template <class W>
Matrix<W> Eigenpairs<W>::vectors(Index count) {
  Matrix<W> z = converted<W>(inner_vectors(count));
  if (reduced_) reduced_->apply(false, z);
  return z;
}

template <class W>
Matrix<W> Eigenpairs<W>::last_rows(Index rows, Index count) {
  const ConstView<W> inner = inner_vectors(count);
  const Index order = inner.rows();
  if (reduced_) {
    Queue<W>& host = host_queue<W>();
    const Matrix<W> last = host.matrix(order, rows);
    host.set_diagonal(last.row_range(0, order - rows), 0);
    host.set_diagonal(last.rows_from(order - rows), 1);
    reduced_->apply(true, last);
    return product<W>(host, adjoint(last), inner);
  }
  return converted<W>(inner.rows_from(order - rows));
}

template class Eigenpairs<double>;
template class Eigenpairs<std::complex<double>>;

}  // namespace lowspan::detail
