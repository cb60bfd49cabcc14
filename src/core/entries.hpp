#pragma once

#include <array>
#include <memory>
#include <utility>

#include "core/affine.hpp"
#include "core/operand.hpp"
#include "lowspan/detail/encoded.hpp"

namespace lowspan::detail {

/// The matrix scale·map(S), for a stored matrix S, as it is converted while it is read. The map is
/// taken in double precision, so it does not cancel in a narrower type.
struct Entries {
  EncodedView stored;
  double scale = 1;
  Affine map{};
  /// Whether entries below 2⁻⁶⁰ are read as zero. Subnormal numbers slow a product a hundredfold.
  bool flushes = false;
  /// Keeps the stored matrix alive, unless it is the caller's.
  std::shared_ptr<const void> owner{};

  Index rows() const { return stored.rows; }
  Index cols() const { return stored.cols; }

  /// The bytes of one stored entry.
  Index entry_bytes() const {
    constexpr std::array<Index, 13> sizes{1, 2, 4, 8, 1, 2, 4, 8, 2, 2, 4, 8, 1};
    return sizes[static_cast<std::size_t>(stored.encoding)] * (stored.complex ? 2 : 1);
  }
  const char* address(Index row, Index col) const {
    return static_cast<const char*>(stored.data) +
           (row * stored.row_stride + col * stored.col_stride) * entry_bytes();
  }
  Order order() const {
    return nearest_order(
        ConstView<char>::strided(nullptr, rows(), cols(), stored.row_stride, stored.col_stride));
  }

  Entries transposed() const {
    Entries flipped = *this;
    std::swap(flipped.stored.rows, flipped.stored.cols);
    std::swap(flipped.stored.row_stride, flipped.stored.col_stride);
    flipped.map = map.transposed();
    return flipped;
  }

  Entries times(double factor) const {
    Entries scaled = *this;
    scaled.scale *= factor;
    return scaled;
  }

  Entries mapped(Affine by) const {
    Entries result = *this;
    result.map = std::move(by);
    return result;
  }
};

template <class T>
inline constexpr Encoding encoding_of =
    sizeof(Real<T>) == 4 ? Encoding::float32 : Encoding::float64;

template <class T>
Entries entries_of(ConstView<T> a) {
  return {{a.data(), encoding_of<T>, is_complex<T>, a.rows(), a.cols(), a.row_stride(),
           a.col_stride()}};
}

/// Whether the entries are already what a computation in T reads.
template <class T>
bool is_plain(const Entries& a) {
  return a.stored.encoding == encoding_of<T> && a.stored.complex == is_complex<T> && a.scale == 1 &&
         a.map.is_identity();
}

}  // namespace lowspan::detail
