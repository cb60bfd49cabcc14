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
Matrix<W> Eigenpairs<W>::reduced(ConstView<W> x) const {
  Matrix<W> copy = converted<W>(x);
  if (reduced_) reduced_->apply(true, copy);
  return copy;
}

template <class W>
Matrix<W> Eigenpairs<W>::overlaps(ConstView<W> x, Index count) {
  return product<W>(host_queue<W>(), adjoint(reduced(x)), inner_vectors(count));
}

template <class W>
Resolvent<W> Eigenpairs<W>::resolvent(ConstView<W> x, ConstView<W> y, double unit) const {
  if (reduced_) return reduced_->resolvent(reduced(x), reduced(y), unit);
  return diagonal_resolvent<W>(values_, inner_, x, y, unit);
}

template class Eigenpairs<double>;
template class Eigenpairs<std::complex<double>>;

}  // namespace lowspan::detail
