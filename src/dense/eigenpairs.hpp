#pragma once

#include <optional>
#include <vector>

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
  /// The leading eigenvectors, and their last few rows alone.
  Matrix<W> vectors(Index count);
  Matrix<W> last_rows(Index rows, Index count);

 private:
  /// The leading eigenvectors of the tridiagonal matrix, or of A if there is none.
  ConstView<W> inner_vectors(Index count);

  std::vector<double> values_;
  std::optional<Tridiagonal<W>> reduced_;
  Matrix<W> inner_;
};

}  // namespace lowspan::detail
