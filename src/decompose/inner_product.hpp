#pragma once

#include <memory>
#include <vector>

#include "lowspan/input.hpp"
#include "source/source.hpp"

namespace lowspan::detail {

/// The inner product xᴴ·W·y on the host, where W is the caller's weights times `scale()`.
template <class T>
class InnerProduct {
 public:
  /// `weights` is a column with W's diagonal, or a Hermitian matrix that is not negative. If `kept`
  /// is not empty, the weights have a row for each of its flags, and `rows` are the kept ones.
  InnerProduct(Queue<T>& queue, const Axis& rows, const std::vector<bool>& kept,
               const Input<T>& weights);

  double scale() const { return scale_; }
  bool is_diagonal() const { return matrix_ == nullptr; }
  /// X ← D·X for the rows from `row` on, where D² is W's diagonal, or I if that is out of reach.
  void weigh_by_root(Index row, View<T> x) const;
  Matrix<T> weighted(ConstView<T> x) const;
  /// xᴴ·W·x for each column.
  std::vector<double> column_squares(ConstView<T> x) const;
  /// ‖A − L·R‖² in this inner product, from the entries of the difference.
  double residual_squares(Source<T>& a, Operand<T> left, Operand<T> right) const;
  /// An orthonormal basis of the columns of Y, less the directions that rounding hides.
  Matrix<T> orthonormalised(Matrix<T> y) const;

 private:
  void take_diagonal(ConstView<T> column, const std::vector<bool>& kept);
  void take_matrix();

  Queue<T>& queue_;
  Axis rows_;
  std::shared_ptr<Source<T>> matrix_;
  std::vector<double> diagonal_;
  double scale_ = 1;
};

}  // namespace lowspan::detail
