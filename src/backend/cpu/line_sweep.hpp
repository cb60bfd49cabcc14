#pragma once

#include "backend/cpu/current.hpp"
#include "core/entries.hpp"

namespace lowspan::detail {

/// Products of a matrix with narrow panels, in one sweep over its columns, which should be its
/// contiguous lines. Each task converts a few lines at a time in its cache, so the matrix is read
/// where it lies, in any encoding.
template <class T>
class LineSweep {
 public:
  using R = Real<T>;

  /// A is `entries`, conjugated if asked. They outlive the sweep.
  LineSweep(const Entries& entries, bool conjugate) : a_(entries), conjugate_(conjugate) {}

  /// Y ← α·A·Z + β·Y.
  void multiply(R alpha, Operand<T> z, R beta, View<T> y) const;
  /// Z ← α·Aᴴ·X + β·Z.
  void multiply_adjoint(R alpha, Operand<T> x, R beta, View<T> z) const;

  /// Whether `power_step` takes panels of this width.
  bool fuses(Index width) const;
  /// Z ← Aᴴ·X and Y ← A·Z. Z may have no columns. With `factors`, each line of A counts that many
  /// times.
  void power_step(ConstView<T> x, View<T> z, View<T> y, std::span<const double> factors = {}) const;

 private:
  class Panel;
  class Worker;

  Work work_of(const char* name, Index columns) const;
  bool takes_as_it_is(ConstView<T> panel) const;
  Index tile_lines(Index length, Index width) const;
  /// The two products, with the sum in this many parts.
  void dots(Index pieces, R alpha, Operand<T> x, R beta, View<T> z) const;
  void combine(Index pieces, Index tile, R alpha, Operand<T> z, R beta, View<T> y) const;

  const RealKernels<R>& kernels_ = kernels_of<T>();
  const Entries& a_;
  bool conjugate_;
};

}  // namespace lowspan::detail
