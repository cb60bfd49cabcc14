#pragma once

#include "source/wrapper.hpp"

namespace lowspan::detail {

/// A − L·R, never formed, and of unknown norm. L and R outlive it, and so does a borrowed A.
template <class T>
class DifferenceSource : public Wrapper<T> {
 public:
  DifferenceSource(Source<T>& a, Operand<T> left, Operand<T> right)
      : DifferenceSource(borrowed(a), left, right) {}
  DifferenceSource(const std::shared_ptr<Source<T>>& a, Operand<T> left, Operand<T> right)
      : Wrapper<T>(a), left_(left), right_(right) {
    this->magnitude_ = {};
    this->layout_.has_single = false;
  }

  void apply(bool flipped, ConstView<T> x, View<T> y) override {
    this->inner().apply(flipped, x, y);
    const View<T> middle = this->block_in(middle_, left_.cols(), x.cols());
    this->queue().multiply(1, flipped ? adjoint(left_) : right_, x, 0, middle);
    this->complete(flipped, middle);
    this->queue().multiply(-1, flipped ? adjoint(right_) : left_, middle, 1, y);
  }
  void copy_block(Index row, Index col, View<T> out) override {
    this->inner().copy_block(row, col, out);
    this->queue().multiply(-1, left_.row_range(row, out.rows()), right_.col_range(col, out.cols()),
                           1, out);
  }
  std::optional<double> residual_squares(Operand<T> left, Operand<T> right) override {
    if (!is_sparse(this->storage())) return std::nullopt;
    return this->inner().residual_squares(side_by_side(left_, left),
                                          adjoint(side_by_side(adjoint(right_), adjoint(right))));
  }

 private:
  Matrix<T> side_by_side(Operand<T> first, Operand<T> second) const {
    Matrix<T> both = this->queue().matrix(first.rows(), first.cols() + second.cols());
    this->queue().copy(first, both.col_range(0, first.cols()), 1);
    this->queue().copy(second, both.col_range(first.cols(), second.cols()), 1);
    return both;
  }

  Operand<T> left_;
  Operand<T> right_;
  Matrix<T> middle_;
};

}  // namespace lowspan::detail
