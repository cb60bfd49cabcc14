#pragma once

#include "core/message.hpp"
#include "lowspan/input.hpp"
#include "source/magnitude.hpp"

namespace lowspan::detail {

/// The caller's operator, with each product checked. Its norm is not known.
template <class T>
class CallbackSource final : public Source<T> {
 public:
  CallbackSource(Queue<T>& queue, const Operator<T>& a) : Source<T>(queue, a.rows, a.cols), a_(a) {
    require(static_cast<bool>(a.multiply), "the operator has no multiply");
    require(a.multiply_adjoint || a.rows == a.cols, "the operator is ", a.rows, " x ", a.cols,
            ", so it needs its adjoint too (multiply_adjoint, or rmatvec in Python)");
  }

  void apply(bool flipped, ConstView<T> x, View<T> y) override {
    this->queue().set_diagonal(y, 0);
    if (x.empty() || y.empty()) return;
    (flipped && a_.multiply_adjoint ? a_.multiply_adjoint : a_.multiply)(x, y);
    require_finite<T>(this->queue(), y,
                      flipped ? "the operator's adjoint product" : "the operator's product");
  }

 private:
  Operator<T> a_;
};

}  // namespace lowspan::detail
