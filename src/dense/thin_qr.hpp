#pragma once

#include <list>

#include "dense/reflectors.hpp"
#include "dense/small_algebra.hpp"

namespace lowspan::detail {

/// X = Q·R for a panel that is not wider than tall, with R on the host.
///
/// Columns that are nearly orthogonal, whatever their lengths, lose nothing in a Cholesky QR, which
/// is several times faster and works in X's memory. All others get Householder reflectors.
template <class T>
class ThinQr {
 public:
  using W = Wide<T>;

  /// Takes over X. Cholesky QR is tried only if X `may_be_orthogonal`.
  ThinQr(Queue<T>& queue, const Axis& rows, Matrix<T> x, bool may_be_orthogonal);

  /// Upper triangular, with a diagonal that is real and not negative.
  ConstView<W> r() const { return r_; }

  /// Columns of Q, and Q·M for a host matrix M. Only one of the two may be called, and once.
  Matrix<T> q(Index first, Index count);
  Matrix<T> q_times(ConstView<W> m);

 private:
  bool factor_by_cholesky();
  void factor_by_reflectors();
  void reflect(bool on_device);
  Matrix<T> multiply_in_place(ConstView<T> m, bool triangular);

  Queue<T>& queue_;
  Axis rows_;
  SmallAlgebra<W> algebra_;
  Matrix<T> x_;
  Matrix<W> r_;
  Matrix<W> inverse_r_;
  /// Q = H₀·H₁·…·diag(signs), unless it is X·R⁻¹.
  std::list<Reflectors<T>> h_;
  std::vector<W> signs_;
};

/// An orthonormal basis of the columns of a tall matrix on one process.
template <class T>
Matrix<T> orthonormal_basis(Queue<T>& queue, std::type_identity_t<Operand<T>> y) {
  return ThinQr<T>(queue, y.rows(), copy_of(queue, y), false).q(0, y.cols());
}

}  // namespace lowspan::detail
