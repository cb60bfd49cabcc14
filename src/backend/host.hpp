#pragma once

// What the layers above the back end may ask of the CPU, whatever device a job runs on. All of it
// is done by the current team, with its kernels.

#include "backend/queue.hpp"
#include "backend/team.hpp"
#include "core/entries.hpp"

namespace lowspan::detail {

/// The calling thread's queue on the CPU, for small matrices. Do not keep it beyond a call.
template <class T>
Queue<T>& host_queue();

/// The name of the kernels in use, and the bytes of their vectors.
const char* kernel_name();
int vector_bytes();

/// Operations that only the CPU has.
template <class T>
class Host {
 public:
  /// to ← the block of `from` at (row, col).
  static void decode(const Entries& from, Index row, Index col, View<T> to);
  /// Fills a column-major matrix with the rows of a draw from `first_row` on, a multiple of 4.
  static void gaussian(Draw draw, Index first_row, View<T> a);

  /// The columns of a panel that fill the product kernel's registers.
  static Index tile_width();

  /// The widest panel that the next three take. They convert a few lines of A at a time, in the
  /// cache, so they read it where it lies.
  static constexpr Index widest_sweep = 32;
  /// Y ← op(A)·X, where op(A) is Aᴴ if `flipped`.
  static void multiply(const Entries& a, bool flipped, ConstView<T> x, View<T> y);
  /// Z ← op(A)ᴴ·X and Y ← op(A)·Z, where that takes one sweep. Z may have no columns. `factors`
  /// scale the columns of op(A), if there are any.
  static bool fuses_power_step(const Entries& a, bool flipped, Index width);
  static void power_step(const Entries& a, bool flipped, ConstView<T> x, View<T> z, View<T> y,
                         std::span<const double> factors = {});
};

/// A column-major host copy of a host matrix, in another precision if asked.
template <class To, class From>
Matrix<To> converted(const MatrixView<From>& from) {
  static_assert(is_complex<To> == is_complex<std::remove_const_t<From>>);
  Matrix<To> to = host_matrix<To>(from.rows(), from.cols());
  Host<To>::decode(entries_of<std::remove_const_t<From>>(from), 0, 0, to);
  return to;
}

}  // namespace lowspan::detail
