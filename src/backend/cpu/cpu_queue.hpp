#pragma once

#include "backend/host_queue.hpp"

namespace lowspan::detail {

/// The CPU back end. It gives each operation to the current team, which runs the SIMD kernels.
template <class T>
class CpuQueue : public HostQueue<T> {
 public:
  void copy(Operand<T> from, View<T> to, double scale) override;
  void set_diagonal(View<T> a, Real<T> diagonal) override;
  void gaussian(Draw draw, View<T> a) override;
  void multiply(Real<T> alpha, Operand<T> a, Operand<T> b, Real<T> beta, View<T> c) override;
  void sum_squares(ConstView<T> a, double scale, double* host) override;
  void row_squares(ConstView<T> a, double* host) override;
  void update(const Update<T>& update) override;
  void lower_gram(Operand<T> a, Real<T> beta, View<T> g) override;
  void power_step(Operand<T> a, ConstView<T> x, View<T> z, View<T> y) override;
  bool fuses_power_step(ConstView<T> a, Index width) const override;
  std::unique_ptr<Queue<T>> sibling() override { return std::make_unique<CpuQueue>(); }
};

}  // namespace lowspan::detail
