#pragma once

#include "source/source.hpp"

namespace lowspan::detail {

/// A − L·R, never formed. It takes panels of up to `width` columns, and its norm is not known.
template <class T>
class DifferenceSource final : public Source<T> {
 public:
  DifferenceSource(Source<T>& a, Operand<T> left, Operand<T> right, Index width)
      : Source<T>(a.queue(), a.rows(), a.cols()),
        a_(a),
        left_(left),
        right_(right),
        inner_(a.queue().matrix(left.cols(), width)) {}

  void multiply(ConstView<T> x, View<T> y) override {
    a_.multiply(x, y);
    subtract(left_, right_, x, y);
  }

  void multiply_adjoint(ConstView<T> x, View<T> y) override {
    a_.multiply_adjoint(x, y);
    subtract(adjoint(right_), adjoint(left_), x, y);
  }

 private:
  void subtract(Operand<T> second, Operand<T> first, ConstView<T> x, View<T> y) {
    const View<T> inner = inner_.col_range(0, x.cols());
    this->queue().multiply(1, first, x, 0, inner);
    this->queue().multiply(-1, second, inner, 1, y);
  }

  Source<T>& a_;
  Operand<T> left_;
  Operand<T> right_;
  Matrix<T> inner_;
};

}  // namespace lowspan::detail
