#pragma once

#include <optional>
#include <vector>

#include "dense/resolvent.hpp"
#include "dense/small_algebra.hpp"
#include "dense/tridiagonal.hpp"

namespace lowspan::detail {

/// The eigenvalues of a small Hermitian matrix on the host, and as much of its eigenvectors as is
/// asked for. W is of double precision.
template <class W>
class Eigenpairs {
 public:
  /// A is column-major, and given by its lower triangle.
  Eigenpairs(ConstView<W> a, SmallAlgebra<W> algebra = {});

  /// Decreasing.
  const std::vector<double>& values() const { return values_; }
  /// The leading eigenvectors, and Xᴴ times them for a narrow X.
  Matrix<W> vectors(Index count);
  Matrix<W> overlaps(ConstView<W> x, Index count);
  /// Xᴴ·(λ − A/unit)⁻¹·Y.
  Resolvent<W> resolvent(ConstView<W> x, ConstView<W> y, double unit) const;

 private:
  /// The leading eigenvectors of the tridiagonal matrix, or of A if there is none.
  ConstView<W> inner_vectors(Index count);
  /// X in the coordinates of those vectors.
  Matrix<W> reduced(ConstView<W> x) const;

  std::vector<double> values_;
  std::optional<Tridiagonal<W>> reduced_;
  Matrix<W> inner_;
};

}  // namespace lowspan::detail
