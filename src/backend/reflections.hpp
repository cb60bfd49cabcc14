#pragma once

// Householder reflectors for matrices that fit in a core's cache, where blocks gain nothing.

#include <span>

#include "backend/team.hpp"
#include "core/operand.hpp"

namespace lowspan::detail {

/// H = H₀·H₁·…, with Hₖ = I − τₖ·vₖ·vₖᴴ and vₖ zero above row k, in memory that it borrows.
///
/// Each τ is real, so a complex reflector is the product of two real ones, along v and along i·v.
/// That lets all types share one kernel.
template <class T>
class Reflections {
 public:
  using R = Real<T>;

  /// The entries of memory that `count` reflectors of this many rows need.
  static Index memory_for(Index rows, Index count);

  Reflections() = default;
  Reflections(T* memory, Index rows, Index count);

  /// The vectors, with their ones and zeros. Their columns are padded with more zeros, and if they
  /// are complex, each is followed by i times itself.
  View<T> v() const { return {memory_, rows_, count_, ld_ * parts<T>}; }
  R tau(Index k) const { return taus()[k * parts<T>]; }

  /// Makes Hₖ the reflector that leaves nothing of x below `row`, and returns what it leaves there.
  /// It ignores the rows above. `x` may be vₖ's own memory.
  T set(Index k, Index row, const T* x) const;

  /// Sets all reflectors so that Y = H·[R; 0], and writes the triangle R with its zeros.
  void factor(ConstView<T> y, View<T> r) const;

  /// `out` ← the leading rows of H·[X; 0], or of Hᴴ·[X; 0]. It may be X.
  void apply(bool adjoint, ConstView<T> x, View<T> out) const;

 private:
  R* taus() const { return reinterpret_cast<R*>(memory_ + ld_ * count_ * parts<T>); }
  /// Applies some of them to columns that are padded as V's are.
  void reflect(Span which, bool adjoint, T* x, Index cols) const;

  T* memory_ = nullptr;
  Index rows_ = 0;
  Index count_ = 0;
  Index ld_ = 0;
};

}  // namespace lowspan::detail
