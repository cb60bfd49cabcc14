#pragma once

#include "backend/cpu/kernels/kernels.hpp"
#include "core/entries.hpp"

namespace lowspan::detail {

/// Products of a matrix with narrow panels, in one sweep over its columns, which should be its
/// contiguous lines. Each thread converts a few lines at a time in its cache, so the matrix is read
/// where it lies, in any encoding. Results do not depend on the number of threads.
template <class T>
class LineSweep {
 public:
  using R = Real<T>;

  static constexpr Index widest = 32;

  /// A is `entries`, conjugated if asked. They outlive the sweep.
  LineSweep(const RealKernels<R>& kernels, int threads, const Entries& entries, bool conjugate)
      : kernels_(kernels), threads_(threads), a_(entries), conjugate_(conjugate) {}

  /// Y ← α·A·Z + β·Y.
  void multiply(R alpha, Operand<T> z, R beta, View<T> y) const;
  /// Z ← α·Aᴴ·X + β·Z.
  void multiply_adjoint(R alpha, Operand<T> x, R beta, View<T> z) const;

  /// Whether `power_step` takes panels of this width, and keeps most threads busy.
  bool fuses(Index width) const;
  /// Z ← Aᴴ·X and Y ← A·Z: a few lines give their rows of Z, and are used again while they are in
  /// cache. Z may have no columns.
  void power_step(ConstView<T> x, View<T> z, View<T> y) const;

 private:
  class Worker;

  Index fused_chunks(Index width) const;
  int threads_for_width(Index width) const;

  const RealKernels<R>& kernels_;
  int threads_;
  const Entries& a_;
  bool conjugate_;
};

}  // namespace lowspan::detail
