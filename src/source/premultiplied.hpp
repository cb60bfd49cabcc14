#pragma once

#include "source/wrapper.hpp"

namespace lowspan::detail {

/// F·A for a dense F and a source on one process, never formed. A outlives it.
template <class T>
class PremultipliedSource final : public Wrapper<T> {
 public:
  PremultipliedSource(const Matrix<T>& f, Source<T>& a, Magnitude magnitude)
      : Wrapper<T>(borrowed(a), f.rows(), a.col_axis()), f_(f) {
    this->magnitude_ = magnitude;
    this->layout_.order = Order::column_major;
    this->layout_.has_single = false;
    this->layout_.entries = a.entries() + static_cast<double>(f.rows() * f.cols());
  }

  void apply(bool flipped, ConstView<T> x, View<T> y) override {
    const View<T> middle = this->block_in(middle_, f_.cols(), x.cols());
    if (flipped) {
      this->queue().multiply(1, adjoint(f_), x, 0, middle);
      this->inner().multiply_adjoint(middle, y);
    } else {
      this->inner().multiply(x, middle);
      this->queue().multiply(1, f_, middle, 0, y);
    }
  }
  void copy_block(Index row, Index col, View<T> out) override {
    const View<T> columns = this->block_in(middle_, f_.cols(), out.cols());
    this->inner().copy_block(0, col, columns);
    this->queue().multiply(1, f_.row_range(row, out.rows()), columns, 0, out);
  }

 private:
  Matrix<T> f_;
  Matrix<T> middle_;
};

}  // namespace lowspan::detail
