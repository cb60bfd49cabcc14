#pragma once

#include "source/source.hpp"

namespace lowspan::detail {

/// A − L·R, never formed. All three outlive it, and its norm is known only if it is given.
template <class T>
class DifferenceSource : public Source<T> {
 public:
  DifferenceSource(Source<T>& a, Operand<T> left, Operand<T> right, Magnitude magnitude = {})
      : Source<T>(a.queue(), a.row_axis(), a.col_axis(), magnitude),
        a_(a),
        left_(left),
        right_(right) {}

  void multiply(ConstView<T> x, View<T> y) override {
    a_.multiply(x, y);
    subtract(false, left_, right_, x, y);
  }

  void multiply_adjoint(ConstView<T> x, View<T> y) override {
    a_.multiply_adjoint(x, y);
    subtract(true, adjoint(right_), adjoint(left_), x, y);
  }

  void copy_block(Index row, Index col, View<T> out) override {
    a_.copy_block(row, col, out);
    this->queue().multiply(-1, left_.row_range(row, out.rows()), right_.col_range(col, out.cols()),
                           1, out);
  }
  Order order() const override { return a_.order(); }
  Storage storage() const override { return a_.storage(); }
  double entries() const override { return a_.entries(); }

  std::optional<double> residual_squares(Operand<T> left, Operand<T> right) override {
    if (!is_sparse(storage())) return std::nullopt;
    return a_.residual_squares(side_by_side(left_, left),
                               adjoint(side_by_side(adjoint(right_), adjoint(right))));
  }

 private:
  void subtract(bool flipped, Operand<T> second, Operand<T> first, ConstView<T> x, View<T> y) {
    if (inner_.cols() < x.cols()) inner_ = this->queue().matrix(first.rows(), x.cols());
    const View<T> inner = inner_.block(0, 0, first.rows(), x.cols());
    this->queue().multiply(1, first, x, 0, inner);
    this->complete(flipped, inner);
    this->queue().multiply(-1, second, inner, 1, y);
  }

  Matrix<T> side_by_side(Operand<T> first, Operand<T> second) const {
    Matrix<T> both = this->queue().matrix(first.rows(), first.cols() + second.cols());
    this->queue().copy(first, both.col_range(0, first.cols()), 1);
    this->queue().copy(second, both.col_range(first.cols(), second.cols()), 1);
    return both;
  }

  Source<T>& a_;
  Operand<T> left_;
  Operand<T> right_;
  Matrix<T> inner_;
};

}  // namespace lowspan::detail
