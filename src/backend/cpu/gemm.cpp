#include "backend/cpu/gemm.hpp"

#include <algorithm>
#include <array>
#include <bit>

#include "backend/cpu/elementwise.hpp"
#include "backend/cpu/multiplier.hpp"
#include "backend/cpu/scratch.hpp"
#include "backend/cpu/threads.hpp"

namespace lowspan::detail {
namespace {

constexpr Index l2_share = 256 << 10;
constexpr Index narrow = 128;
constexpr double multiply_adds_per_thread = 1e5;

template <class T>
struct Gemm {
  using R = Real<T>;

  const RealKernels<R>& kernels;
  R alpha;
  Operand<T> a;
  Operand<T> b;
  R beta;
  View<T> c;
  Index full_width;
  /// All of α·B, if the threads have packed it together.
  const Multiplier<T>* shared = nullptr;

  Gemm part(Span rows, Span cols) const {
    return {kernels,
            alpha,
            a.row_range(rows.first, rows.count),
            b.col_range(cols.first, cols.count),
            beta,
            c.block(rows.first, cols.first, rows.count, cols.count),
            full_width,
            shared};
  }

  /// For C with contiguous rows: packs B slab by slab.
  void run_in_place() const {
    if (shared != nullptr) return static_cast<void>(shared->multiply(a.view, beta, c));
    constexpr Index entry = Multiplier<T>::packed_bytes;
    const Index panel = kernels.panel_width;
    // Long runs along the rows of A matter more to a narrow product than keeping B in L2.
    const Index depth = std::min(
        a.cols(), full_width <= 64 ? static_cast<Index>(std::bit_floor<std::uint64_t>(
                                         scratch_bytes / entry / round_up(full_width, panel)))
                                   : 256);
    const Index width =
        std::max<Index>(round_up(64, panel), l2_share / entry / depth / panel * panel);
    const Index slabs = ceil_div(c.cols(), width);
    for (Index slab = 0; slab < slabs; ++slab) {
      const Span cols = share(c.cols(), slabs, slab, panel);
      for (Index k = 0; k < a.cols(); k += depth) {
        const Index count = std::min(depth, a.cols() - k);
        const Multiplier<T> multiplier(kernels, scratch<R>(Scratch::packed), count, cols.count,
                                       full_width);
        multiplier.load(b.block(k, cols.first, count, cols.count), alpha, a.conjugate);
        multiplier.multiply(a.view.col_range(k, count), k == 0 ? beta : 1,
                            c.col_range(cols.first, cols.count));
      }
    }
  }

  /// A narrow C is built in row blocks that stay in cache, whatever its own layout.
  void run() const {
    if (c.empty()) return;
    if (c.col_stride() == 1 && full_width > narrow) return run_in_place();
    const Elementwise<T> elementwise(kernels);
    const Index width = std::min(c.cols(), narrow);
    const Index blocks = ceil_div(c.rows() * width, fitting<T>(l2_share));
    for (Index col = 0; col < c.cols(); col += width) {
      for (Index block = 0; block < blocks; ++block) {
        Gemm piece = part(share(c.rows(), blocks, block, kernels.tile_rows),
                          {col, std::min(width, c.cols() - col)});
        const View<T> target = piece.c;
        if (target.col_stride() == 1) {
          piece.run_in_place();
          continue;
        }
        piece.c = {scratch<T>(Scratch::result), target.rows(), target.cols(), Order::row_major};
        if (beta != 0) elementwise.copy(target, piece.c);
        piece.run_in_place();
        elementwise.copy(piece.c, target);
      }
    }
  }
};

/// The number of pieces that a long inner dimension is cut into. It gives a small C parallel work,
/// and keeps the rounding error of long sums small.
template <class T>
Index depth_chunks(Index rows, Index cols, Index depth) {
  const Index wanted = rows * cols <= 128 * 128 ? depth / 1024 : depth / 8192;
  const Index room = fitting<T>(shared_bytes) / (rows * cols);
  const auto chunks = std::clamp<Index>(std::min(wanted, room), 1, 64);
  return static_cast<Index>(std::bit_floor<std::uint64_t>(chunks));
}

/// The factorization of `count` into rows × columns of tasks that are closest to square.
std::array<Index, 2> task_grid(Index rows, Index cols, Index count) {
  Index best = count;
  for (Index down = count; down >= 1; --down) {
    // Each row of tasks packs all of B, and each column of tasks reads all of A.
    const auto cost = [&](Index d) { return d * cols + count / d * rows; };
    if (count % down == 0 && cost(down) < cost(best)) best = down;
  }
  return {best, count / best};
}

/// Whether a product is tall and narrow enough for `stream_rows`.
template <class T>
bool streams_rows(const Gemm<T>& g) {
  const Index packed = g.b.rows() * round_up(g.c.cols(), g.kernels.panel_width);
  return g.c.cols() <= narrow && g.c.rows() >= 1024 && g.b.rows() <= 8192 &&
         packed * Multiplier<T>::packed_bytes <= shared_bytes / 4;
}

/// Packs B once for all threads, which then take rows as they come free.
template <class T>
void stream_rows(Gemm<T> g, int threads) {
  const Index m = g.c.rows();
  const Index n = g.c.cols();
  const Multiplier<T> multiplier(g.kernels, scratch<Real<T>>(Scratch::shared), g.b.rows(), n, n);
  const int packers = threads_for(threads, static_cast<double>(g.b.rows() * n), 8192);
  parallel_for(packers, packers, [&](Index part) {
    const Span rows = share(g.b.rows(), packers, part, 16);
    multiplier.load(g.b.row_range(rows.first, rows.count), g.alpha, g.a.conjugate, rows.first);
  });
  g.shared = &multiplier;
  // Contiguous columns are read in runs as long as a task is high.
  const Index grain = g.a.view.col_stride() == 1 ? 96 : n <= 32 ? 1024 : 384;
  const Index tasks =
      threads == 1 ? 1 : round_up(std::min<Index>(ceil_div(m, grain), 16 * threads), threads);
  parallel_for(threads, tasks,
               [&](Index task) { g.part(share(m, tasks, task, 48), {0, n}).run(); });
}

/// The kernel's vectors run along the narrow side of C, or else along its contiguous side.
template <class T>
bool runs_better_transposed(View<T> c, Index depth) {
  const Index shorter = std::min(c.rows(), c.cols());
  const bool streams =
      shorter <= narrow && depth > shorter && std::max(c.rows(), c.cols()) >= 2 * shorter;
  return streams ? c.rows() < c.cols() : c.col_stride() != 1;
}

}  // namespace

template <class T>
void add_partial_sums(const T* partial, Index chunks, Real<T> beta, View<T> c, int threads) {
  constexpr Index step = 256;
  const Index size = c.rows() * c.cols();
  threads = threads_for(threads, static_cast<double>(size * chunks), 2e4);
  const Index tasks = threads;
  parallel_for(threads, tasks, [&](Index task) {
    const Span mine = share(size, tasks, task, step);
    Index i = mine.first / c.cols();
    Index j = mine.first % c.cols();
    for (Index first = mine.first; first < mine.first + mine.count; first += step) {
      const Index count = std::min(step, size - first);
      std::array<Wide<T>, step> sums{};
      for (Index chunk = 0; chunk < chunks; ++chunk) {
        for (Index e = 0; e < count; ++e) sums[e] += partial[chunk * size + first + e];
      }
      for (Index e = 0; e < count;) {
        const Index run = std::min(count - e, c.cols() - j);
        T* const out = &c(i, j);
        if (beta == 0 && c.col_stride() == 1) {
          for (Index k = 0; k < run; ++k) out[k] = static_cast<T>(sums[e + k]);
        } else {
          for (Index k = 0; k < run; ++k) {
            T& entry = out[k * c.col_stride()];
            entry = static_cast<T>(sums[e + k]) + (beta == 0 ? T(0) : beta * entry);
          }
        }
        e += run;
        j += run;
        if (j == c.cols()) j = 0, ++i;
      }
    }
  });
}

template <class T>
void gemm(const RealKernels<Real<T>>& kernels, int threads, Real<T> alpha, Operand<T> a,
          Operand<T> b, Real<T> beta, View<T> c) {
  if (c.empty()) return;
  const Index depth = a.cols();
  if (depth == 0) {
    for (Index j = 0; j < c.cols(); ++j) {
      for (Index i = 0; i < c.rows(); ++i) c(i, j) = beta == 0 ? T(0) : beta * c(i, j);
    }
    return;
  }
  if (runs_better_transposed(c, depth)) {
    const Operand<T> left = b.transposed();
    b = a.transposed();
    a = left;
    c = c.transposed();
  }
  const Index m = c.rows();
  const Index n = c.cols();
  threads = threads_for(threads, static_cast<double>(m * n * parts<T>) * static_cast<double>(depth),
                        multiply_adds_per_thread);
  const Gemm<T> product{kernels, alpha, a, b, beta, c, n};
  if (streams_rows(product)) return stream_rows(product, threads);
  const Index chunks = depth_chunks<T>(m, n, depth);
  const auto grid = task_grid(m, n, chunks % threads == 0 ? 1 : threads);
  T* const partial = chunks > 1 ? scratch<T>(Scratch::shared) : nullptr;
  parallel_for(threads, chunks * grid[0] * grid[1], [&](Index task) {
    Gemm<T> whole = product;
    if (chunks > 1) {
      const Index chunk = task % chunks;
      const Span inner = share(depth, chunks, chunk, 16);
      whole.a = a.col_range(inner.first, inner.count);
      whole.b = b.row_range(inner.first, inner.count);
      whole.beta = 0;
      whole.c = {partial + chunk * m * n, m, n, Order::row_major};
    }
    const Index cell = task / chunks;
    whole
        .part(share(m, grid[0], cell % grid[0], kernels.tile_rows),
              share(n, grid[1], cell / grid[0], kernels.panel_width))
        .run();
  });
  if (chunks > 1) add_partial_sums(partial, chunks, beta, c, threads);
}

#define LOWSPAN_GEMM(T)                                                                          \
  template void add_partial_sums(const T*, Index, Real<T>, View<T>, int);                        \
  template void gemm(const RealKernels<Real<T>>&, int, Real<T>, Operand<T>, Operand<T>, Real<T>, \
                     View<T>);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_GEMM)

}  // namespace lowspan::detail
