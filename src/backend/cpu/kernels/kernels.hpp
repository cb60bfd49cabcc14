#pragma once

// The contract between the CPU back end and its SIMD kernels. The kernels are real; complex
// products reach them through the way their operands are packed.
//
// The kernel sources are compiled once for each instruction set. They must not instantiate any
// inline function with external linkage, since the linker could pick that copy for every caller.

#include <cstdint>

#include "backend/cpu/kernels/tuning.hpp"
#include "lowspan/detail/encoded.hpp"

namespace lowspan::detail {

using Index = std::int64_t;

/// Sums run this long in registers before they are added to C, which bounds their rounding error.
inline constexpr Index run_length = 128;

/// C ← A·B + β·C, with C row-major. With β = 0, C is not read.
template <class R>
struct Product {
  Index rows;
  Index cols;
  Index depth;
  /// Entries of A are broadcast, so it needs no packing. One of its two strides is 1.
  const R* a;
  Index a_row_stride;
  Index a_col_stride;
  /// B is packed in row-major panels of `panel_width` columns, padded with zeros, which start
  /// `b_panel_stride` apart. The last panel is only as many vectors wide as it needs to be.
  const R* b;
  Index b_panel_stride;
  Index b_first_row;
  R* c;
  Index ldc;
  R beta;
  /// Whether to return ‖C‖² of the result.
  bool measure;
  /// Where the next A will be copied from, if its columns are contiguous: a hint for prefetching.
  const char* next;
  Index next_row_bytes;
  Index next_col_bytes;
  /// Row i of C needs no columns before i + `diagonal`. Those may be left as they are.
  Index diagonal;
};

/// Contiguous lines A, one in each column, with a narrow column-major panel P of the same length
/// and row-major weights W, a row for each line. `dots` adds Aᵀ·P to W, and `combine` adds A·W to
/// P.
template <class R>
struct Lines {
  const R* a;
  Index lda;
  Index lines;
  Index length;
  R* panel;
  Index ld;
  Index width;
  R* weights;
  /// Memory to fetch meanwhile: `next_lines` runs of `next_bytes`, which start `next_stride` apart.
  const char* next;
  Index next_lines;
  Index next_bytes;
  Index next_stride;
};

/// to[i] ← (from[i·stride] − shift)·scale, in double precision, or 0 where that is below `tiny` or
/// the scale is 0.
template <class R>
struct Decode {
  const void* from;
  Encoding encoding;
  Index count;
  Index stride;
  double scale;
  /// A shift, and a factor of the scale, for each number, if not null. Factors need shifts.
  const double* shifts;
  const double* factors;
  /// Whether any factor may be 0, which gives 0 even from a NaN.
  bool drops;
  double shift;
  R tiny;
  R* to;
};

/// A row of a sparse product's panel has a power of two of entries: at least `narrowest_gather`,
/// and at most `widest_gather` vectors.
inline constexpr Index narrowest_gather = 4;
inline constexpr Index widest_gather = 4;

enum class Gathering {
  product,   ///< out ← A·X, with long rows summed in runs
  in_order,  ///< the same with one term after the other, as `scatter` adds them
  scatter,   ///< out ← out + Aᵀ·A·X, where A·X is as in `product`
};

/// A product of some rows of a sparse A with a row-major X.
template <class R>
struct Gather {
  Index rows;
  const Index* starts;
  const std::int32_t* indices;
  const R* values;
  /// It must be 1 unless this is a plain `product`.
  Index value_stride;
  /// How many indices may be read ahead.
  Index stored;
  const R* x;
  Index width;
  R* out;
  Gathering kind;
  /// Whether to fetch rows of the panel ahead, which pays once it is too large for the cache.
  bool fetches;
};

/// The most terms of a sum that is not compensated.
inline constexpr Index tallied_lines = 32;

/// Adds lines to five lists that start `stride` apart: the sums at each position and what rounding
/// has taken from them, the same for squares, and the largest magnitudes, or NaN.
struct Tallied {
  const double* a;
  Index lda;
  Index lines;
  Index length;
  double* lists;
  Index stride;
};

/// The columns of reflectors and of what they act on are padded with zeros to multiples of this.
inline constexpr Index reflected_step = 16;

/// X ← (I − τₖ·vₖ·vₖᵀ)·X for `count` values of k, which start at `first` and move by `step`, ±1.
/// Column k of V is zero above row k − 1.
template <class R>
struct Reflect {
  const R* v;
  Index ldv;
  const R* tau;
  Index first;
  Index count;
  Index step;
  Index length;
  R* x;
  Index ldx;
  Index cols;
};

inline constexpr Index symmetric_block = 8;
inline constexpr Index symmetric_step = 4;

/// A ← A − v·wᴴ − w·vᴴ and then y ← y + A·x, as far as the columns from `first` to `end` and their
/// mirror images go. Both are multiples of `symmetric_step`. A is given by its diagonal blocks of
/// `symmetric_block`, which divides its order, and all below them.
///
/// If it is complex, v, w and x are each followed at a distance of `lda` reals by i times
/// themselves, and y by a second vector, of which i times is to be added to it.
struct SymmetricStep {
  double* a;
  Index lda;
  bool is_complex;
  Index order;
  Index first;
  Index end;
  const double* v;
  const double* w;
  const double* x;
  double* y;
};

/// Every kernel finds this many eigenvalues at once, or a divisor of it.
inline constexpr Index bisected_step = 16;

/// values[j] ← the eigenvalue of a symmetric tridiagonal matrix that has j below it, for `count`
/// values of j from `first` on. All lie between `lower` and `upper`.
struct Bisection {
  const double* diagonal;
  /// The square of the entry above each one of the diagonal. None is 0.
  const double* squares;
  Index order;
  double lower;
  double upper;
  int halvings;
  Index first;
  Index count;
  double* values;
};

template <class R>
struct RealKernels {
  Index tile_rows;
  Index lanes;
  Index panel_width;
  double (*multiply)(const Product<R>& product);
  /// Σ (scale·xᵢ)² in double precision.
  double (*sum_squares)(const R* x, Index count, double scale);
  /// to[i·ld_to + j] ← scale·from[i·ld_from + j] for i < rows and j < cols.
  void (*copy)(const R* from, Index ld_from, Index rows, Index cols, R scale, R* to, Index ld_to);
  /// to[j·ld_to + i] ← scale·from[i·ld_from + j], likewise.
  void (*transpose)(const R* from, Index ld_from, Index rows, Index cols, R scale, R* to,
                    Index ld_to);
  /// Entries `first` to `first + count` of a Gaussian column. `first` is a multiple of 4.
  void (*gaussian)(std::uint64_t seed, std::uint32_t substream, std::uint32_t column, Index first,
                   Index count, R* out);
  void (*gather)(const Gather<R>& gather);
  void (*dots)(const Lines<R>& lines);
  void (*combine)(const Lines<R>& lines);
  void (*decode)(const Decode<R>& decode);
  /// to[i] ← Σₖ from[k·stride + i] for k < count and i < length, in double precision.
  void (*add_parts)(const R* from, Index stride, Index count, Index length, R* to);
  void (*reflect)(const Reflect<R>& reflect);
};

struct Kernels {
  const char* name;
  Tuning tuning;
  RealKernels<float> single_precision;
  RealKernels<double> double_precision;
  void (*update_and_multiply)(const SymmetricStep& step);
  void (*tally)(const Tallied& t);
  void (*bisect)(const Bisection& bisection);
};

}  // namespace lowspan::detail
