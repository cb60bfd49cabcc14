#pragma once

#include "backend/cpu/current.hpp"
#include "backend/cpu/scratch.hpp"
#include "core/operand.hpp"

namespace lowspan::detail {

/// A multiple of every kernel's tile rows, and of the entries in a cache line.
inline constexpr Index tile_step = 48;

/// One task's products with one packed right-hand factor.
///
/// A complex product runs on the real kernel at twice the depth and width: A is read as pairs
/// (re, im), and each row b of the packed factor is followed by the row i·b.
template <class T>
class Multiplier {
 public:
  using R = Real<T>;

  /// For a factor B of the given shape that is packed in `buffer`. `full_width` is the width of the
  /// whole product; it fixes the order of summation, however the product is shared among threads.
  Multiplier(R* buffer, Index rows, Index cols, Index full_width);

  /// A sum over the columns of `a` rounds alike whether or not it is cut at multiples of this.
  static Index depth_unit(ConstView<T> a, Index full_width);

  /// Packs α times rows of B, from `first_row` on, for left-hand factors of the given conjugation.
  void load(Operand<T> rows, R alpha, bool conjugate_left, Index first_row = 0) const;
  /// The same for all of B, by the whole team.
  void load_together(Operand<T> b, R alpha, bool conjugate_left) const;

  /// The multiplier by a block of B, whose columns start and end where its packed panels do.
  Multiplier block(Index row, Index col, Index rows, Index cols) const {
    Multiplier part = *this;
    part.packed_ += col * parts<T> * packed_depth_;
    part.first_row_ += row * parts<T>;
    part.depth_ = rows * parts<T>;
    part.width_ = cols * parts<T>;
    return part;
  }

  /// The same for a product of which row i needs no columns before i + `offset`.
  Multiplier from_diagonal(Index offset) const {
    Multiplier part = *this;
    part.diagonal_ = offset * parts<T>;
    return part;
  }

  /// C ← A·(α·B) + β·C for C with contiguous rows. Returns ‖C‖² if asked, and otherwise 0.
  double multiply(ConstView<T> a, R beta, View<T> c, bool measure = false) const;

  /// The bytes that a packed factor takes per entry, before its width is padded.
  static constexpr Index packed_bytes = sizeof(T) * parts<T>;

 private:
  double multiply_by_slabs(const Product<R>& whole) const;
  double multiply_by_blocks(ConstView<T> a, Product<R> product) const;

  const RealKernels<R>& kernels_ = kernels_of<T>();
  R* packed_;
  Index block_depth_;
  Index packed_depth_;
  Index first_row_ = 0;
  Index depth_;
  Index width_;
  Index diagonal_ = -(Index{1} << 60);
};

/// A multiplier with scratch memory of its own.
template <class T>
class PackedFactor : Scratch<Real<T>>, public Multiplier<T> {
 public:
  PackedFactor(Index rows, Index cols, Index full_width)
      : Scratch<Real<T>>(rows * parts<T> * round_up(cols * parts<T>, kernels_of<T>().lanes)),
        Multiplier<T>(this->data(), rows, cols, full_width) {}
};

}  // namespace lowspan::detail
