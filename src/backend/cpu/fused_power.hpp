#pragma once

#include "backend/cpu/kernels/kernels.hpp"
#include "core/operand.hpp"

namespace lowspan::detail {

template <class T>
class FusedPower {
 public:
  /// Whether `run` takes this matrix with panels of this width, and keeps all threads busy.
  static bool fits(const RealKernels<Real<T>>& kernels, int threads, ConstView<T> a, Index width);

  /// Z ← Aᴴ·X and Y ← A·Z in one sweep: a few columns of A give their rows of Z, and are used
  /// again while they are in cache.
  static void run(const RealKernels<Real<T>>& kernels, int threads, Operand<T> a, ConstView<T> x,
                  View<T> z, View<T> y);
};

}  // namespace lowspan::detail
