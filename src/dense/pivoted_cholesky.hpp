#pragma once

#include <vector>

#include "core/memory.hpp"

namespace lowspan::detail {

/// A = Fᴴ·F + E for a Hermitian matrix on the host that is semidefinite but for rounding. Each row
/// of F eliminates the largest diagonal entry that is left, and E is zero in the eliminated rows
/// and columns. W is of double precision.
template <class W>
class PivotedCholesky {
 public:
  /// A is given by its lower triangle, and must outlive this. The elimination ends at a pivot of
  /// `least_pivot`, or at one that a negative diagonal entry shows to be noise.
  PivotedCholesky(ConstView<W> a, double least_pivot);

  /// The diagonal entries as they were eliminated, which decrease.
  const std::vector<double>& pivots() const { return pivots_; }
  Index rank_above(double pivot) const;

  /// The first rows of F.
  Matrix<W> root(Index rank) const;
  /// An X with F·X = I for those rows, and so with Xᴴ·A·X = I.
  Matrix<W> right_inverse(Index rank) const;

  /// What is left of A after this many rows of F.
  struct Remainder {
    /// ‖E‖ in the Frobenius norm, and the sum of the magnitudes on its diagonal.
    double norm = 0;
    double trace = 0;
    /// The largest |xᴴ·A·y| over the unit vectors x and y of a basis of F's null space. It is about
    /// the rounding in A's entries if A is meant to have this rank.
    double on_null_space = 0;
    /// ‖X‖ of the right inverse, if there is a null space.
    double inverse_norm = 0;
  };
  Remainder remainder(Index rank) const;

 private:
  Matrix<W> inverse_triangle(Index rank) const;

  ConstView<W> a_;
  /// Fᴴ with its rows in the order of elimination, which makes it lower triangular.
  Matrix<W> lower_;
  std::vector<Index> order_;
  std::vector<double> pivots_;
};

}  // namespace lowspan::detail
