#pragma once

// Each instruction set's register tile, with the cache sizes and rates that go with it.
// bench/kernels.cpp times the tiles and blocks. The rates and the costs of a loop are round
// estimates, which decide only how work is shared.

#include <cstdint>

namespace lowspan::detail {

struct Tuning {
  int vector_bytes;
  /// The product kernel's tile of sums, which fills the registers in both precisions.
  int tile_rows;
  int tile_vectors;
  /// One core's flops per second in single precision, and its bytes per second from memory and from
  /// L2.
  double flop_rate;
  double byte_rate = 1e10;
  double cached_byte_rate = 3e10;

  /// The bytes of a block that stays in L1 beside what streams past it, and the same for L2.
  std::int64_t l1_block = 24 << 10;
  std::int64_t l2_block = 256 << 10;
  /// An array larger than this misses L2, so rows that are gathered from it are fetched ahead.
  std::int64_t l2_reach = 768 << 10;
  /// Lines that are a multiple of this apart share their sets in L1.
  std::int64_t l1_period = 4 << 10;
  /// The bytes of a contiguous run that keep the processor's own prefetcher at full speed.
  std::int64_t stream_bytes = 8 << 10;
  /// The bytes that the partial sums of a loop may take, and also a factor that its tasks share.
  std::int64_t shared_bytes = 8 << 20;

  /// What a parallel loop costs beyond its tasks, for a team that is still spinning.
  double loop_seconds = 2e-6;
  double loop_seconds_per_thread = 1e-7;
  /// A call wakes its team once it has had this much work to share for each thread after the
  /// second. That is about what starting a thread costs.
  double wake_seconds_per_thread = 3e-5;
};

namespace tunings {
inline constexpr Tuning portable{
    .vector_bytes = 16, .tile_rows = 4, .tile_vectors = 2, .flop_rate = 2e10};
inline constexpr Tuning neon{
    .vector_bytes = 16, .tile_rows = 6, .tile_vectors = 4, .flop_rate = 4e10};
inline constexpr Tuning avx2{
    .vector_bytes = 32, .tile_rows = 6, .tile_vectors = 2, .flop_rate = 6e10};
inline constexpr Tuning avx512{
    .vector_bytes = 64, .tile_rows = 6, .tile_vectors = 4, .flop_rate = 9e10};
}  // namespace tunings

}  // namespace lowspan::detail
