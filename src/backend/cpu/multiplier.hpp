#pragma once

#include "backend/cpu/kernels/kernels.hpp"
#include "backend/cpu/scratch.hpp"
#include "core/operand.hpp"

namespace lowspan::detail {

/// One thread's products with one packed right-hand factor.
///
/// A complex product runs on the real kernel at twice the depth and width: A is read as pairs
/// (re, im), and each row b of the packed factor is followed by the row i·b.
template <class T>
class Multiplier {
 public:
  using R = Real<T>;

  /// For a factor B of the given shape that is packed in `buffer`. `full_width` is the width of the
  /// whole product; it fixes the order of summation, however the product is shared among threads.
  Multiplier(const RealKernels<R>& kernels, R* buffer, Index rows, Index cols, Index full_width);

  /// Packs α times rows of B, from `first_row` on, for left-hand factors of the given conjugation.
  void load(Operand<T> rows, R alpha, bool conjugate_left, Index first_row = 0) const;

  /// The same for some columns of B, which start and end where its packed panels do.
  Multiplier columns(Index first, Index count) const {
    Multiplier part = *this;
    part.packed_ += first * parts<T> * depth_;
    part.width_ = count * parts<T>;
    return part;
  }

  /// The same for a product of which row i needs no columns before i + `offset`.
  Multiplier from_diagonal(Index offset) const {
    Multiplier part = *this;
    if constexpr (!is_complex<T>) part.diagonal_ = offset;
    return part;
  }

  /// C ← A·(α·B) + β·C for C with contiguous rows. Returns ‖C‖² if asked, and otherwise 0.
  double multiply(ConstView<T> a, R beta, View<T> c, bool measure = false) const;

  /// The bytes that a packed factor takes per entry, before its width is padded.
  static constexpr Index packed_bytes = sizeof(T) * parts<T>;

 private:
  double multiply_by_slabs(const Product<R>& whole) const;
  double multiply_by_blocks(ConstView<T> a, Product<R> product) const;

  const RealKernels<R>& kernels_;
  R* packed_;
  Index block_depth_;
  Index depth_;
  Index width_;
  Index diagonal_ = -(Index{1} << 60);
};

}  // namespace lowspan::detail
