#pragma once

// Passes over a source, tile by tile, in little memory.

#include "source/source.hpp"

namespace lowspan::detail {

template <class T>
class Sweeps {
 public:
  /// ‖A − L·R‖², from the entries of the difference.
  static double residual_squares(Source<T>& a, Operand<T> left, Operand<T> right);
  /// ‖A − Q·QᴴA‖².
  static double projection_squares(Source<T>& a, ConstView<T> q);
  /// A·Aᴴ, valid on and below the diagonal.
  static Matrix<T> gram(Source<T>& a);
};

}  // namespace lowspan::detail
