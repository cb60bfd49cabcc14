#pragma once

// Passes over a source, tile by tile, in little memory.

#include "source/source.hpp"

namespace lowspan::detail {

template <class T>
class Sweeps {
 public:
  /// ‖A − L·R‖², from the entries of the difference unless the source has a better way.
  static double residual_squares(Source<T>& a, Operand<T> left, Operand<T> right);
  /// ‖A − Q·QᴴA‖², on one process.
  static double projection_squares(Source<T>& a, ConstView<T> q);
};

}  // namespace lowspan::detail
