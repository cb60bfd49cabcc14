#pragma once

#include <cmath>
#include <vector>

#include "backend/blocking.hpp"

namespace lowspan::detail {

/// Xᴴ·(λ − T)⁻¹·Y as a function of λ, for a real symmetric tridiagonal T and narrow host matrices.
template <class W>
struct Resolvent {
  std::vector<double> diagonal;
  std::vector<double> subdiagonal;
  /// Xᴴ and Yᴴ, column-major.
  Matrix<W> xh;
  Matrix<W> yh;

  /// With λ − T = L·D·Lᵀ, this is (L⁻¹·X)ᴴ·D⁻¹·(L⁻¹·Y).
  Matrix<W> at(double lambda) const {
    Queue<W>& host = host_queue<W>();
    const Matrix<W> left = copy_of(host, xh);
    const Matrix<W> right = copy_of(host, yh);
    double pivot = 1;
    for (Index k = 0; k < std::ssize(diagonal); ++k) {
      const double coupling = k > 0 ? subdiagonal[k - 1] : 0;
      const double multiplier = coupling / pivot;
      pivot = lambda - diagonal[k] - multiplier * coupling;
      if (pivot == 0) pivot = eps<double> * lambda;
      const Index before = std::max<Index>(k - 1, 0);
      W* x = &left(0, k);
      W* y = &right(0, k);
      const W* last_x = &left(0, before);
      const W* last_y = &right(0, before);
      const double inverse = 1 / pivot;
      for (Index i = 0; i < left.rows(); ++i) x[i] = (x[i] + coupling * last_x[i]) * inverse;
      for (Index i = 0; i < right.rows(); ++i) y[i] += multiplier * last_y[i];
    }
    return product(host, left, adjoint(right));
  }
};

/// The same for Z·diag(values/unit)·Zᴴ in place of T, with a unitary Z.
template <class W>
Resolvent<W> diagonal_resolvent(std::vector<double> values, ConstView<W> z, ConstView<W> x,
                                ConstView<W> y, double unit) {
  for (double& value : values) value /= unit;
  Queue<W>& host = host_queue<W>();
  return {values, std::vector<double>(values.size()), product(host, adjoint(x), z),
          product(host, adjoint(y), z)};
}

}  // namespace lowspan::detail
