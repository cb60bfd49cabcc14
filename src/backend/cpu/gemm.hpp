#pragma once

#include "core/operand.hpp"

namespace lowspan::detail {

/// Products on the packed kernel. Only the narrower factor is packed, and the other streams through
/// the kernel. The arguments are those of `Queue`, and G is column-major.
template <class T>
class Gemm {
 public:
  static void multiply(Real<T> alpha, Operand<T> a, Operand<T> b, Real<T> beta, View<T> c);
  static void lower_gram(Operand<T> a, Real<T> beta, View<T> g);
};

}  // namespace lowspan::detail
