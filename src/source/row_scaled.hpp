#pragma once

#include <vector>

#include "backend/blocking.hpp"
#include "dense/scale_rows.hpp"
#include "source/wrapper.hpp"

namespace lowspan::detail {

/// diag(d)·A for a source of callbacks. Any other source takes such factors into its entries.
template <class T>
class RowScaledSource final : public Wrapper<T> {
 public:
  RowScaledSource(const std::shared_ptr<Source<T>>& a, std::vector<double> d)
      : Wrapper<T>(a), d_(std::move(d)) {}

  void apply(bool flipped, ConstView<T> x, View<T> y) override {
    Queue<T>& queue = this->queue();
    if (flipped) {
      const Matrix<T> scaled = copy_of(queue, x);
      scale_rows(queue, scaled, d_);
      this->inner().multiply_adjoint(scaled, y);
    } else {
      this->inner().multiply(x, y);
      scale_rows(queue, y, d_);
    }
  }

 private:
  std::vector<double> d_;
};

}  // namespace lowspan::detail
