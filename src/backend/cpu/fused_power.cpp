#include "backend/cpu/fused_power.hpp"

#include <algorithm>
#include <bit>

#include "backend/cpu/elementwise.hpp"
#include "backend/cpu/gemm.hpp"
#include "backend/cpu/multiplier.hpp"
#include "backend/cpu/threads.hpp"

namespace lowspan::detail {
namespace {

constexpr Index group = 48;
constexpr Index widest = 32;

/// The columns are cut into this many chunks, each with a partial sum of Y.
template <class T>
Index chunk_count(ConstView<T> a, Index width) {
  const Index room = fitting<T>(shared_bytes - scratch_bytes) / (a.rows() * width);
  const auto chunks = std::clamp<Index>(std::min(a.cols() / 384, room), 1, 64);
  return static_cast<Index>(std::bit_floor<std::uint64_t>(chunks));
}

}  // namespace

template <class T>
bool FusedPower<T>::fits(const RealKernels<Real<T>>& kernels, int threads, ConstView<T> a,
                         Index width) {
  const Index packed =
      a.rows() * round_up(width, kernels.panel_width) * Multiplier<T>::packed_bytes;
  return !a.empty() && a.row_stride() == 1 && width > 0 && width <= widest &&
         packed <= scratch_bytes && chunk_count(a, width) >= std::max(threads, 2);
}

template <class T>
void FusedPower<T>::run(const RealKernels<Real<T>>& kernels, int threads, Operand<T> a,
                        ConstView<T> x, View<T> z, View<T> y) {
  using R = Real<T>;
  const Index m = a.rows();
  const Index b = x.cols();
  const Multiplier<T> by_x(kernels, scratch<R>(Scratch::shared), m, b, b);
  by_x.load(x, 1, !a.conjugate);
  T* const partial = scratch<T>(Scratch::shared) + fitting<T>(scratch_bytes);
  const Index chunks = chunk_count(a.view, b);
  parallel_for(threads, chunks, [&](Index chunk) {
    const Span mine = share(a.cols(), chunks, chunk, group);
    const View<T> sum(partial + chunk * m * b, m, b, Order::row_major);
    for (Index done = 0; done < mine.count; done += group) {
      const ConstView<T> columns =
          a.view.col_range(mine.first + done, std::min(group, mine.count - done));
      const View<T> rows(scratch<T>(Scratch::result), columns.cols(), b, Order::row_major);
      by_x.multiply(columns.transposed(), 0, rows);
      Elementwise<T>(kernels).copy(rows, z.row_range(mine.first + done, rows.rows()));
      const Multiplier<T> by_z(kernels, scratch<R>(Scratch::packed), rows.rows(), b, b);
      by_z.load(rows, 1, a.conjugate);
      by_z.multiply(columns, done == 0 ? 0 : 1, sum);
    }
  });
  add_partial_sums<T>(partial, chunks, 0, y, threads);
}

LOWSPAN_INSTANTIATE(FusedPower);

}  // namespace lowspan::detail
