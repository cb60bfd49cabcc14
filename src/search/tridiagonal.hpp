#pragma once

#include <optional>
#include <span>
#include <vector>

#include "backend/cpu/cpu_queue.hpp"

namespace lowspan::detail {

/// A = H·T·Hᵀ for a small real symmetric A on the host, with T tridiagonal. It gives the
/// eigenvalues, and eigenvectors one by one, so that a few of them cost little.
class Tridiagonal {
 public:
  /// A is given by its lower triangle.
  Tridiagonal(ConstView<double> a, int threads);

  /// Decreasing.
  const std::vector<double>& values() const { return values_; }
  /// The leading eigenvectors of T, orthonormal.
  Matrix<double> vectors(Index count) const;
  /// X ← H·X, or Hᵀ·X if `transposed`.
  void apply(bool transposed, View<double> x) const;

 private:
  void reduce(View<double> a);
  void apply_one_by_one(bool transposed, View<double> x) const;
  std::optional<Matrix<double>> twisted_vectors(Index count) const;

  Index order_;
  int threads_;
  /// T is that of A over this.
  double scale_ = 1;
  std::vector<double> diagonal_;
  std::vector<double> beside_;
  Matrix<double> reflectors_;
  std::vector<double> tau_;
  std::vector<double> values_;
};

}  // namespace lowspan::detail
