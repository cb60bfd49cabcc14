#include "backend/cpu/line_sweep.hpp"

#include <algorithm>
#include <bit>
#include <cstdint>

#include "backend/cpu/elementwise.hpp"
#include "backend/cpu/gemm.hpp"
#include "backend/cpu/scratch.hpp"
#include "backend/cpu/threads.hpp"

namespace lowspan::detail {
namespace {

/// The bytes of a line in one tile, where lines need not be taken whole.
constexpr Index segment_bytes = 8 << 10;
/// Lines whose weights a thread holds at once. Their sum is finished before it joins a longer one.
constexpr Index batch_lines = 1536;
/// Every kernel's tile height divides this.
constexpr Index line_step = 12;

/// The largest power of two up to `wanted` for which partial sums of `size` entries have room.
template <class T>
Index partial_sum_count(Index wanted, Index size) {
  const auto count = std::clamp<Index>(std::min(wanted, fitting<T>(shared_bytes) / size), 1, 64);
  return static_cast<Index>(std::bit_floor<std::uint64_t>(count));
}

/// The pieces of the dimension that a product sums over. The other one gives threads their work
/// where it is long enough, since partial sums cost traffic.
template <class T>
Index summed_pieces(Index summed, Index kept, Index width) {
  return kept >= 2048 ? 1
                      : partial_sum_count<T>(summed / std::max<Index>(kept, 1024), kept * width);
}

}  // namespace

/// One thread's buffers. A complex line is a real one of twice the length, and each complex column
/// x of a panel is two real ones: x and −i·x for `dots`, and the parts for Re z and Im z in
/// `combine`. The kernels never conjugate A; the panels are conjugated on their way in and out
/// instead.
template <class T>
class LineSweep<T>::Worker {
 public:
  Worker(const LineSweep& sweep, Index width) : sweep_(sweep), width_(width) {}

  /// Later calls work on these rows of A.
  void select(Span rows) {
    rows_ = rows;
    ld_ = padded_length<R>(rows.count * parts<T>);
    panel_ = {scratch<R>(Scratch::packed), ld_};
    sums_ = {scratch<R>(Scratch::packed_second), ld_};
    // Measured: two tiles and the panels should share L2, and a wide panel wants more lines.
    const Index bytes = (128 + 8 * width_) << 10;
    const Index fit = bytes / (rows.count * std::max(sweep_.a_.entry_bytes(), Index{sizeof(T)}));
    tile_lines_ = std::clamp<Index>(fit / line_step * line_step, line_step / 2, 4 * line_step);
  }

  View<T> weights(Index lines) const {
    return {scratch<T>(Scratch::result), lines, width_, Order::row_major};
  }
  void clear_weights(Index lines) const {
    std::fill_n(weights(lines).data(), lines * width_, T(0));
  }

  /// Whether the kernels can work on a panel where it lies, and read it too seldom to repay a copy.
  bool takes_as_it_is(ConstView<T> panel) const {
    return !is_complex<T> && panel.row_stride() == 1 && sweep_.a_.cols() <= 8 * line_step;
  }

  /// Y ← Y + A·weights, for a Y that is taken as it is.
  void add_to(View<T> y, Span lines) {
    sums_ = {reinterpret_cast<R*>(y.data()), y.col_stride()};
    run(lines, false, true);
  }

  void load_panel(Operand<T> x) {
    x = x.row_range(rows_.first, rows_.count);
    if (takes_as_it_is(x.view)) {
      panel_ = {const_cast<R*>(reinterpret_cast<const R*>(x.view.data())), x.view.col_stride()};
      return;
    }
    x.conjugate = x.conjugate != (sweep_.conjugate_ && is_complex<T>);
    const View<T> even = columns(Scratch::packed, 0);
    Elementwise<T>(sweep_.kernels_).copy(x, even);
    if constexpr (is_complex<T>) {
      const View<T> odd = columns(Scratch::packed, 1);
      for (Index j = 0; j < width_; ++j) {
        for (Index i = 0; i < rows_.count; ++i) odd(i, j) = {even(i, j).imag(), -even(i, j).real()};
      }
    }
  }

  void clear_sums() const {
    std::fill_n(scratch<R>(Scratch::packed_second), ld_ * width_ * parts<T>, R(0));
  }

  /// Y ← α·sums + β·Y.
  void store_sums(R alpha, R beta, View<T> y) const {
    const View<T> sums = columns(Scratch::packed_second, 0);
    if constexpr (is_complex<T>) {
      const View<T> odd = columns(Scratch::packed_second, 1);
      for (Index j = 0; j < width_; ++j) {
        for (Index i = 0; i < rows_.count; ++i)
          sums(i, j) += T(-odd(i, j).imag(), odd(i, j).real());
      }
    }
    store(alpha, sums, beta, y);
  }

  /// to ← α·from + β·to, where `from` is what the kernels have found.
  void store(R alpha, ConstView<T> from, R beta, View<T> to) const {
    const Operand<T> found(from, sweep_.conjugate_);
    if (beta == 0 && alpha == 1) return Elementwise<T>(sweep_.kernels_).copy(found, to);
    for (Index j = 0; j < to.cols(); ++j) {
      if (!is_complex<T> && beta == 1 && from.row_stride() == 1 && to.row_stride() == 1) {
        for (Index i = 0; i < to.rows(); ++i) (&to(0, j))[i] += alpha * (&from(0, j))[i];
        continue;
      }
      for (Index i = 0; i < to.rows(); ++i)
        to(i, j) = alpha * found(i, j) + (beta == 0 ? T(0) : beta * to(i, j));
    }
  }

  /// Runs the kernels over some lines, whose weights start at the top of `weights`.
  void run(Span lines, bool dots, bool combine) const {
    const Entries& a = sweep_.a_;
    for (Index done = 0; done < lines.count; done += tile_lines_) {
      const Index line = lines.first + done;
      const Index count = std::min(tile_lines_, lines.count - done);
      const ConstView<T> tile = read(line, count, dots && combine);
      // The two kernels share the fetching of the next tile.
      const Index later =
          a.stored.row_stride == 1 ? std::min(tile_lines_, a.cols() - line - count) : 0;
      const Index first_share = dots && combine ? later / 2 : later;
      Lines<R> call{.a = reinterpret_cast<const R*>(tile.data()),
                    .lda = tile.col_stride() * parts<T>,
                    .lines = count,
                    .length = rows_.count * parts<T>,
                    .panel = panel_.data,
                    .ld = panel_.ld,
                    .width = width_ * parts<T>,
                    .weights = scratch<R>(Scratch::result) + done * width_ * parts<T>,
                    .next = a.address(rows_.first, later > 0 ? line + count : line),
                    .next_lines = first_share,
                    .next_bytes = rows_.count * a.entry_bytes(),
                    .next_stride = a.stored.col_stride * a.entry_bytes()};
      if (dots) {
        sweep_.kernels_.dots(call);
        call.next += first_share * call.next_stride;
        call.next_lines = later - first_share;
      }
      call.panel = sums_.data;
      call.ld = sums_.ld;
      if (combine) sweep_.kernels_.combine(call);
    }
  }

 private:
  struct Columns {
    R* data = nullptr;
    Index ld = 0;
  };

  View<T> columns(Scratch buffer, Index part) const {
    return {scratch<T>(buffer) + part * ld_ / parts<T>, rows_.count, width_, ld_};
  }

  /// A wide power step reads each line many times, which repays a copy unless lines are aligned.
  ConstView<T> read(Index line, Index count, bool twice) const {
    const Entries& a = sweep_.a_;
    const bool aligned = reinterpret_cast<std::uintptr_t>(a.stored.data) % 64 == 0 &&
                         a.stored.col_stride * parts<T> == ld_;
    if (is_plain<T>(a) && a.stored.row_stride == 1 &&
        (!twice || aligned || width_ * parts<T> <= 8)) {
      return ConstView<T>::strided(reinterpret_cast<const T*>(a.address(rows_.first, line)),
                                   rows_.count, count, 1, a.stored.col_stride);
    }
    const View<T> tile(scratch<T>(Scratch::lines), rows_.count, count, ld_ / parts<T>);
    Elementwise<T>(sweep_.kernels_).decode(a, rows_.first, line, tile);
    return tile;
  }

  const LineSweep& sweep_;
  Index width_;
  Span rows_;
  Index ld_ = 0;
  Columns panel_;
  Columns sums_;
  Index tile_lines_ = 0;
};

template <class T>
int LineSweep<T>::threads_for_width(Index width) const {
  return threads_for(threads_, static_cast<double>(a_.rows() * a_.cols() * (width + 4)), 2e5);
}

template <class T>
void LineSweep<T>::multiply(R alpha, Operand<T> z, R beta, View<T> y) const {
  const Index m = y.rows();
  const Index width = y.cols();
  const int threads = threads_for_width(width);
  const Index pieces = summed_pieces<T>(a_.cols(), m, width);
  // Segments start at multiples of every tile's length, so each entry is summed alike in any split.
  const Index step = 192;
  const Index longest = fitting<T>(segment_bytes);
  const Index segments =
      std::max<Index>(ceil_div(m, longest), pieces == 1 && m >= 2 * step ? 2 : 1);
  T* const partial = pieces > 1 ? scratch<T>(Scratch::shared) : nullptr;
  z.conjugate = z.conjugate != (conjugate_ && is_complex<T>);
  parallel_for(threads, pieces * segments, [&](Index task) {
    const Index piece = task / segments;
    const Span rows = share(m, segments, task % segments, step);
    const Span lines = share(a_.cols(), pieces, piece, line_step);
    if (rows.count == 0) return;
    const View<T> sum = (pieces > 1 ? View<T>(partial + piece * m * width, m, width) : y)
                            .row_range(rows.first, rows.count);
    Worker worker(*this, width);
    worker.select(rows);
    if (beta == 1 && worker.takes_as_it_is(y)) {
      Elementwise<T>(kernels_).copy(z, worker.weights(lines.count), alpha);
      return worker.add_to(sum, lines);
    }
    for (Index done = 0; done < lines.count; done += batch_lines) {
      const Span batch{lines.first + done, std::min(batch_lines, lines.count - done)};
      Elementwise<T>(kernels_).copy(z.row_range(batch.first, batch.count),
                                    worker.weights(batch.count));
      worker.clear_sums();
      worker.run(batch, false, true);
      worker.store_sums(alpha, done > 0 ? 1 : pieces > 1 ? 0 : beta, sum);
    }
  });
  if (pieces > 1) add_partial_sums(partial, pieces, beta, y.transposed(), threads);
}

template <class T>
void LineSweep<T>::multiply_adjoint(R alpha, Operand<T> x, R beta, View<T> z) const {
  const Index n = z.rows();
  const Index width = z.cols();
  const int threads = threads_for_width(width);
  const Index pieces = summed_pieces<T>(a_.rows(), n, width);
  const Index batches =
      std::max<Index>(ceil_div(n, 32 * line_step), pieces == 1 && n >= 48 ? 2 : 1);
  const Index even_batches = batches == 1 ? 1 : round_up(batches, 2);
  T* const partial = pieces > 1 ? scratch<T>(Scratch::shared) : nullptr;
  parallel_for(threads, pieces * even_batches, [&](Index task) {
    const Index piece = task / even_batches;
    const Span rows = share(a_.rows(), pieces, piece, 16);
    const Span lines = share(n, even_batches, task % even_batches, line_step);
    Worker worker(*this, width);
    worker.clear_weights(lines.count);
    // Lines are cut where the panel would leave L2.
    const Index longest = fitting<T>(width <= 16 ? 2 * segment_bytes : segment_bytes);
    const Index segments = ceil_div(rows.count, longest);
    for (Index segment = 0; segment < segments; ++segment) {
      const Span part = share(rows.count, segments, segment, 16);
      worker.select({rows.first + part.first, part.count});
      worker.load_panel(x);
      worker.run(lines, true, false);
    }
    const View<T> sum =
        pieces > 1 ? View<T>(partial + piece * n * width, n, width, Order::row_major) : z;
    worker.store(alpha, worker.weights(lines.count), pieces > 1 ? 0 : beta,
                 sum.row_range(lines.first, lines.count));
  });
  if (pieces > 1) add_partial_sums(partial, pieces, beta, z, threads);
}

template <class T>
Index LineSweep<T>::fused_chunks(Index width) const {
  return partial_sum_count<T>(std::max<Index>(a_.cols() / 1024, a_.cols() >= 96 ? 2 : 1),
                              a_.rows() * width);
}

template <class T>
bool LineSweep<T>::fuses(Index width) const {
  const Index line = padded_length<R>(a_.rows() * parts<T>);
  return a_.rows() > 0 && a_.cols() > 0 && a_.order() == Order::column_major && width > 0 &&
         width <= widest &&
         line * std::max(width * parts<T>, line_step) <= fitting<R>(scratch_bytes) &&
         2 * fused_chunks(width) >= threads_for_width(width);
}

template <class T>
void LineSweep<T>::power_step(ConstView<T> x, View<T> z, View<T> y) const {
  const Index m = y.rows();
  const Index width = y.cols();
  const int threads = threads_for_width(2 * width);
  const Index chunks = fused_chunks(width);
  T* const partial = scratch<T>(Scratch::shared);
  parallel_for(threads, chunks, [&](Index chunk) {
    const Span lines = share(a_.cols(), chunks, chunk, line_step);
    Worker worker(*this, width);
    worker.select({0, m});
    worker.load_panel(x);
    for (Index done = 0; done < lines.count; done += batch_lines) {
      const Span batch{lines.first + done, std::min(batch_lines, lines.count - done)};
      worker.clear_weights(batch.count);
      worker.clear_sums();
      worker.run(batch, true, true);
      worker.store_sums(1, done > 0 ? 1 : 0, {partial + chunk * m * width, m, width});
      if (z.cols() > 0)
        worker.store(1, worker.weights(batch.count), 0, z.row_range(batch.first, batch.count));
    }
  });
  add_partial_sums<T>(partial, chunks, 0, y.transposed(), threads);
}

LOWSPAN_INSTANTIATE(LineSweep);

}  // namespace lowspan::detail
