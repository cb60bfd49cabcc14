#include "backend/host.hpp"

#include "backend/cpu/cpu_queue.hpp"
#include "backend/cpu/current.hpp"
#include "backend/cpu/elementwise.hpp"
#include "backend/cpu/line_sweep.hpp"

namespace lowspan::detail {
namespace {

/// The flops of a product that take as long as drawing one number.
constexpr double flops_per_draw = 150;
/// A multiple of the numbers that the generator's kernel draws at once.
constexpr Index draw_step = 128;

bool has_contiguous_rows(const Entries& a) { return a.order() == Order::row_major; }

/// The matrix or its transpose, whichever has the contiguous columns. For lines L = Aᵀ,
/// A = conj(L)ᴴ and Aᴴ = conj(L).
Entries lines_of(const Entries& a) { return has_contiguous_rows(a) ? a.transposed() : a; }

}  // namespace

template <class T>
Queue<T>& host_queue() {
  thread_local CpuQueue<T> queue;
  return queue;
}

const char* kernel_name() { return current_kernels().name; }
int vector_bytes() { return current_kernels().tuning.vector_bytes; }

template <class T>
void Host<T>::decode(const Entries& from, Index row, Index col, View<T> to) {
  const Elementwise<T> elementwise(kernels_of<T>());
  const Index entries = to.rows() * to.cols();
  const Work work{"decode", 0,
                  static_cast<double>(entries * (from.entry_bytes() + Index{sizeof(T)}))};
  for_blocks(to.rows(), to.cols(), from.order(), work, [&](Span rows, Span cols) {
    elementwise.decode(from, row + rows.first, col + cols.first,
                       to.block(rows.first, cols.first, rows.count, cols.count));
  });
}

template <class T>
void Host<T>::gaussian(Draw draw, Index first_row, View<T> a) {
  const RealKernels<Real<T>>& kernels = kernels_of<T>();
  const auto reals = static_cast<double>(a.rows() * a.cols() * parts<T>);
  const Index steps = ceil_div(a.rows(), draw_step);
  const Work work{"draw", flops_per_draw * reals, reals * sizeof(Real<T>)};
  parallel_spans(steps * a.cols(), 1, work, [&](Span span) {
    for (Index at = span.first; at < span.end();) {
      const Index j = at / steps;
      const Index end = std::min(span.end(), (j + 1) * steps);
      const Index top = (at - j * steps) * draw_step;
      kernels.gaussian(draw.seed, draw.substream, draw.first_column + static_cast<std::uint32_t>(j),
                       (first_row + top) * parts<T>,
                       std::min((end - at) * draw_step, a.rows() - top) * parts<T>,
                       reinterpret_cast<Real<T>*>(&a(top, j)));
      at = end;
    }
  });
}

template <class T>
Index Host<T>::tile_width() {
  return kernels_of<T>().panel_width / parts<T>;
}

template <class T>
void Host<T>::multiply(const Entries& a, bool flipped, ConstView<T> x, View<T> y) {
  touch_pages(y);
  const Entries lines = lines_of(a);
  const LineSweep<T> sweep(lines, has_contiguous_rows(a));
  flipped == has_contiguous_rows(a) ? sweep.multiply(1, x, 0, y)
                                    : sweep.multiply_adjoint(1, x, 0, y);
}

template <class T>
bool Host<T>::fuses_power_step(const Entries& a, bool flipped, Index width) {
  return flipped == has_contiguous_rows(a) && LineSweep<T>(lines_of(a), false).fuses(width);
}

template <class T>
void Host<T>::power_step(const Entries& a, bool flipped, ConstView<T> x, View<T> z, View<T> y,
                         std::span<const double> factors) {
  LineSweep<T>(lines_of(a), flipped).power_step(x, z, y, factors);
}

LOWSPAN_INSTANTIATE(Host);
#define LOWSPAN_HOST_QUEUE(T) template Queue<T>& host_queue();
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_HOST_QUEUE)

}  // namespace lowspan::detail
