#pragma once

#include "backend/cpu/kernels/kernels.hpp"
#include "core/operand.hpp"

namespace lowspan::detail {

/// `Queue::lower_gram` where the triangle is large enough to be shared among threads.
template <class T>
class Gram {
 public:
  static bool fits(const RealKernels<Real<T>>& kernels, ConstView<T> a, ConstView<T> g);

  /// Packs a few columns of A once for all threads, which then take strips of the triangle.
  static void run(const RealKernels<Real<T>>& kernels, int threads, Operand<T> a, Real<T> beta,
                  View<T> g);
};

}  // namespace lowspan::detail
