#pragma once

#include <vector>

#include "backend/cpu/dispatch.hpp"
#include "backend/cpu/elementwise.hpp"
#include "backend/cpu/line_sweep.hpp"
#include "backend/host_queue.hpp"

namespace lowspan::detail {

/// The CPU back end: shares each operation among threads that run the SIMD kernels.
template <class T>
class CpuQueue final : public HostQueue<T> {
 public:
  explicit CpuQueue(int threads, const Kernels& kernels = default_kernels());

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
  std::unique_ptr<Queue<T>> sibling() override;

  /// to ← the block of `from` at (row, col).
  void decode(const Entries& from, Index row, Index col, View<T> to);
  /// Products with the columns of `a`, which outlives the result.
  LineSweep<T> sweep(const Entries& a, bool conjugate) const {
    return {kernels_, threads_, a, conjugate};
  }

 private:
  int threads_over(ConstView<T> a) const;

  int threads_;
  const Kernels& kernel_set_;
  const RealKernels<Real<T>>& kernels_;
  Elementwise<T> elementwise_;
  std::vector<double> partial_sums_;
};

}  // namespace lowspan::detail
