#pragma once

#include <optional>
#include <vector>

#include "backend/reflections.hpp"
#include "dense/resolvent.hpp"

namespace lowspan::detail {

/// A = H·T·Hᴴ for a small Hermitian A on the host, with T tridiagonal and real. It gives the
/// eigenvalues, and eigenvectors one by one, so that a few of them cost little.
template <class W>
class Tridiagonal {
 public:
  /// A is column-major, and given by its lower triangle.
  explicit Tridiagonal(ConstView<W> a);

  /// Decreasing.
  const std::vector<double>& values() const { return values_; }
  /// The leading eigenvectors of T, orthonormal. With H they give those of A.
  Matrix<W> vectors(Index count) const;
  /// X ← H·X, or Hᴴ·X if `adjoint`.
  void apply(bool adjoint, View<W> x) const { h_.apply(adjoint, x, x); }
  /// Xᴴ·(λ − T/unit)⁻¹·Y.
  Resolvent<W> resolvent(ConstView<W> x, ConstView<W> y, double unit) const;

 private:
  Matrix<double> real_vectors(Index count) const;
  std::optional<Matrix<double>> twisted_vectors(Index count) const;

  Index order_;
  /// T is that of A over this.
  double scale_ = 1;
  std::vector<double> diagonal_;
  std::vector<double> subdiagonal_;
  /// The reflectors leave a complex subdiagonal, which a phase for each row makes real.
  std::vector<W> phases_;
  Matrix<W> memory_;
  Reflections<W> h_;
  std::vector<double> values_;
};

}  // namespace lowspan::detail
