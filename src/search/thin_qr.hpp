#pragma once

#include <optional>

#include "range/reflectors.hpp"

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
  ThinQr(Queue<T>& queue, const Axis& rows, Matrix<T> x, int threads, bool may_be_orthogonal);

  /// Upper triangular, with a diagonal that is real and not negative.
  ConstView<W> r() const { return r_; }

  /// Columns of Q, and Q·M for a host matrix M. Only one of the two may be called, and once.
  Matrix<T> q(Index first, Index count);
  Matrix<T> q_times(ConstView<W> m);

 private:
  bool factor_by_cholesky();
  void factor_by_reflectors();
  Matrix<W> inverse_r() const;
  Matrix<T> multiply_in_place(ConstView<W> m, bool triangular);

  Queue<T>& queue_;
  Axis rows_;
  int threads_;
  Matrix<T> x_;
  Matrix<W> r_;
  std::optional<Reflectors<T>> h_;
  /// Q = H·diag(signs).
  std::vector<W> signs_;
};

}  // namespace lowspan::detail
