#pragma once

// The vector type and register tile of the instruction set that this file is compiled for. The
// build names it in LOWSPAN_ISA, and its entry in tuning.hpp in LOWSPAN_TUNING.

#include "backend/cpu/kernels/kernels.hpp"

#define LOWSPAN_INLINE static inline __attribute__((always_inline))

namespace lowspan::detail::LOWSPAN_ISA {

constexpr Tuning tuning = tunings::LOWSPAN_TUNING;
constexpr int tile_rows = tuning.tile_rows;
constexpr int tile_vectors = tuning.tile_vectors;

template <class R>
constexpr Index lanes = tuning.vector_bytes / sizeof(R);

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

/// The same in the vector's own precision, by halves.
template <class R, Index Lanes = lanes<R>>
LOWSPAN_INLINE R total(Vector<R, Lanes> value) {
  if constexpr (Lanes == 2) {
    return value[0] + value[1];
  } else {
    Vector<R, Lanes / 2> halves[2];
    __builtin_memcpy(halves, &value, sizeof(value));
    return total<R, Lanes / 2>(halves[0] + halves[1]);
  }
}

/// Keeps GCC from loading a vector again for each of its uses.
template <class R>
LOWSPAN_INLINE Vector<R> in_register(Vector<R> value) {
#if defined(__AVX512F__)
  asm("" : "+v"(value));
#elif defined(__AVX2__)
  if constexpr (sizeof(value) == 32) asm("" : "+v"(value));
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
void bisect(const Bisection& bisection);
template <class R>
void reflect(const Reflect<R>& reflect);
template <class R>
void decode(const Decode<R>& d);
template <class R>
void gather(const Gather<R>& g);
template <class R>
void gaussian(std::uint64_t seed, std::uint32_t substream, std::uint32_t column, Index first,
              Index count, R* out);

}  // namespace lowspan::detail::LOWSPAN_ISA
