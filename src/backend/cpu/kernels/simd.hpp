#pragma once

// The vector type and register tiles of the instruction set that this file is compiled for. The
// build defines LOWSPAN_ISA (a name), LOWSPAN_VECTOR_BYTES, and the rows and vectors of a tile in
// each precision.

#include "backend/cpu/kernels/kernels.hpp"

#define LOWSPAN_INLINE static inline __attribute__((always_inline))

namespace lowspan::detail::LOWSPAN_ISA {

template <class R>
constexpr int tile_rows = LOWSPAN_ROWS_32;
template <class R>
constexpr int tile_vectors = LOWSPAN_VECTORS_32;
template <>
inline constexpr int tile_rows<double> = LOWSPAN_ROWS_64;
template <>
inline constexpr int tile_vectors<double> = LOWSPAN_VECTORS_64;
template <class R>
constexpr Index lanes = LOWSPAN_VECTOR_BYTES / sizeof(R);

template <class R, Index Lanes>
struct VectorOf {
  using type [[gnu::vector_size(Lanes * sizeof(R))]] = R;
  using unaligned [[gnu::vector_size(Lanes * sizeof(R)), gnu::aligned(1), gnu::may_alias]] = R;
};

template <class R, Index Lanes = lanes<R>>
using Vector = typename VectorOf<R, Lanes>::type;

template <class R, Index Lanes = lanes<R>>
LOWSPAN_INLINE Vector<R, Lanes> load(const R* from) {
  return *reinterpret_cast<const typename VectorOf<R, Lanes>::unaligned*>(from);
}

template <class R, Index Lanes = lanes<R>>
LOWSPAN_INLINE void store(R* to, Vector<R, Lanes> value) {
  *reinterpret_cast<typename VectorOf<R, Lanes>::unaligned*>(to) = value;
}

template <class R>
LOWSPAN_INLINE double lane_sum(Vector<R> value) {
  double sum = 0;
  for (Index lane = 0; lane < lanes<R>; ++lane) sum += value[lane];
  return sum;
}

/// Keeps GCC from loading a vector again for each of its uses.
template <class R>
LOWSPAN_INLINE Vector<R> in_register(Vector<R> value) {
#if defined(__AVX512F__) || (defined(__AVX2__) && LOWSPAN_VECTOR_BYTES == 32)
  asm("" : "+v"(value));
#endif
  return value;
}

LOWSPAN_INLINE Index smaller(Index a, Index b) { return a < b ? a : b; }

template <class R>
double multiply(const Product<R>& product);
template <class R>
void dots(const Lines<R>& lines);
template <class R>
void combine(const Lines<R>& lines);
void update_and_multiply(const SymmetricStep& step);
void tally(const Tallied& t);
template <class R>
void decode(const Decode<R>& d);
template <class R>
void gather(const Gather<R>& g);
template <class R>
void gaussian(std::uint64_t seed, std::uint32_t stream, std::uint32_t column, Index first,
              Index count, R* out);

}  // namespace lowspan::detail::LOWSPAN_ISA
