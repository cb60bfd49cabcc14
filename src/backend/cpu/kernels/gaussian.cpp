#include "backend/cpu/kernels/simd.hpp"
#include "backend/philox_host.hpp"

namespace lowspan::detail::LOWSPAN_ISA {

template <class R>
void gaussian(std::uint64_t seed, std::uint32_t substream, std::uint32_t column, Index first,
              Index count, R* out) {
  constexpr Index groups = 32;
  for (Index done = 0; done < count; done += 4 * groups) {
    const auto base = static_cast<std::uint64_t>((first + done) / 4);
    float x[4 * groups];
    for (Index g = 0; g < groups; ++g) {
      lowspan_gaussian4(seed, substream, column, base + g, &x[4 * g], &x[4 * g + 1], &x[4 * g + 2],
                        &x[4 * g + 3]);
    }
    const Index kept = smaller(4 * groups, count - done);
    for (Index i = 0; i < kept; ++i) out[done + i] = x[i];
  }
}

template void gaussian(std::uint64_t, std::uint32_t, std::uint32_t, Index, Index, float*);
template void gaussian(std::uint64_t, std::uint32_t, std::uint32_t, Index, Index, double*);

}  // namespace lowspan::detail::LOWSPAN_ISA
