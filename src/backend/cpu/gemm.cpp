#include "backend/cpu/gemm.hpp"

#include <algorithm>
#include <bit>
#include <numeric>
#include <optional>

#include "backend/cpu/elementwise.hpp"
#include "backend/cpu/multiplier.hpp"
#include "backend/cpu/partial_sums.hpp"

namespace lowspan::detail {
namespace {

/// A C of up to this many columns is built in row blocks that stay in L2, whatever its own layout.
constexpr Index narrow_result = 128;
/// The depth of a packed slab of a wide B, and of a part of the sum at the least. Adding up a part
/// is estimated to cost as much as eight more terms in it.
constexpr Index slab_depth = 256;
constexpr Index least_depth = 512;
/// A longer sum is finished in double precision, which keeps its rounding error small.
constexpr Index longest_sum = 8192;

/// The tasks of one part of the sum, as rows and columns of blocks of C.
struct Grid {
  Index down = 1;
  Index across = 1;

  Index size() const { return down * across; }
};

/// C ← α·A·B + β·C, of which row i needs no columns before i + `diagonal`, if that is given.
///
/// The shape alone fixes the parts of the sum and the order within each. The team only decides how
/// C is cut into blocks, and whether B is packed once for all tasks or by each for itself.
/// A pass reads A once for each slab of B, and writes C once for each part.
template <class T>
class PackedProduct {
  using R = Real<T>;

 public:
  PackedProduct(R alpha, Operand<T> a, Operand<T> b, R beta, View<T> c,
                std::optional<Index> diagonal = {})
      : alpha_(alpha),
        a_(a),
        b_(b),
        m_(c.rows()),
        n_(c.cols()),
        diagonal_(diagonal),
        unit_(Multiplier<T>::depth_unit(a.view, n_)),
        sums_(depth_parts(), beta, c, Order::row_major) {}

  void run() {
    const Index depth = a_.cols();
    const Grid own = grid_for_own_packing();
    if (own.down <= 2 && !always_shares()) {
      run_stage({0, depth}, own, nullptr);
      return sums_.finish();
    }
    const Index room = tuning().shared_bytes / Multiplier<T>::packed_bytes / round_up(n_, panel_);
    const Index stages = ceil_div(ceil_div(depth, unit_), std::max<Index>(room / unit_, 1));
    for (Index stage = 0; stage < stages; ++stage) {
      const Span inner = share(depth, stages, stage, unit_);
      const PackedFactor<T> shared(inner.count, n_, n_);
      shared.load_together(b_.row_range(inner.first, inner.count), alpha_, a_.conjugate);
      run_stage(inner, grid_for_shared_packing(inner), &shared);
    }
    sums_.finish();
  }

 private:
  /// A small C has too few blocks for a large team, so its sum is cut as well.
  Index depth_parts() const {
    const Index blocks = ceil_div(m_, tile_step) * ceil_div(n_, narrow_result);
    const Index wanted = std::max(most_parts / blocks, a_.cols() / longest_sum);
    return summed_parts(a_.cols(), least_depth, std::min(wanted, PartialSums<T>::room(m_ * n_)));
  }

  Work work_of(Index depth) const {
    const auto entries = static_cast<double>(m_ * n_) / (diagonal_ == 0 ? 2 : 1);
    return arithmetic<T>(diagonal_ ? "Gram matrix" : "packed product",
                         entries * static_cast<double>(depth),
                         static_cast<double>((m_ + n_) * depth) + entries);
  }

  /// The strips of a triangle, and the rows of a tall and narrow C, are best taken as threads come
  /// free, so even a small team has many tasks for them.
  bool always_shares() const {
    if (diagonal_) return n_ >= 4 * tile_step;
    const Index bytes = a_.cols() * round_up(n_, panel_) * Multiplier<T>::packed_bytes;
    return n_ <= narrow_result && m_ >= 1024 && 4 * bytes <= tuning().shared_bytes;
  }

  /// As few blocks as give all threads equal work. Each row of blocks packs all of B, and each
  /// column of blocks reads all of A.
  Grid grid_for_own_packing() const {
    const Index threads = task_count(work_of(a_.cols()), 1);
    const Index count =
        std::min(threads / std::gcd(threads, sums_.count()), ceil_div(4 * threads, sums_.count()));
    const auto cost = [&](Index down) { return down * n_ + count / down * m_; };
    Index best = count;
    for (Index down = count; down >= 1; --down) {
      if (count % down == 0 && cost(down) < cost(best)) best = down;
    }
    return {best, count / best};
  }

  /// Whole rows of C, unless that would leave them too few.
  Grid grid_for_shared_packing(Span inner) const {
    const Work work = work_of(inner.count);
    const Index parts_here = std::max<Index>(sums_.count() * inner.count / a_.cols(), 1);
    const Index threads = task_count(work, 1);
    // Contiguous columns of A are read in runs as long as a block is high.
    const Index height = a_.view.col_stride() == 1 && n_ <= narrow_result ? 96
                         : n_ <= 32                                       ? 1024
                                                                          : 384;
    // Half the blocks of a triangle are empty, and the others differ.
    const Index tasks = diagonal_ ? 2 * task_count(work)
                                  : std::clamp(round_up(ceil_div(m_, height) * parts_here, threads),
                                               threads, task_count(work, 16));
    const Index count = ceil_div(tasks, parts_here);
    const Index strips = ceil_div(m_, tile_step);
    if (count <= strips) return {diagonal_ ? strips : count, 1};
    const Index across = std::min(ceil_div(count, strips), ceil_div(n_, 2 * panel_));
    return {diagonal_ ? std::max(count / across, strips) : count / across, across};
  }

  void run_stage(Span inner, Grid grid, const Multiplier<T>* shared) const {
    const auto part_at = [&](Index k) { return share(a_.cols(), sums_.count(), k, unit_); };
    Span active{0, sums_.count()};
    while (part_at(active.first).end() <= inner.first) ++active.first, --active.count;
    while (part_at(active.end() - 1).first >= inner.end()) --active.count;
    grid.down = std::min(grid.down, ceil_div(m_, kernels_.tile_rows));
    const Index step = m_ >= 4 * tile_step * grid.down ? tile_step : kernels_.tile_rows;

    parallel_for(active.count * grid.size(), work_of(inner.count), [&](Index task) {
      const Index k = active.first + task / grid.size();
      const Span part = part_at(k);
      const Index first = std::max(part.first, inner.first);
      const Span terms{first, std::min(part.end(), inner.end()) - first};
      const Span rows = share(m_, grid.down, task % grid.size() / grid.across, step);
      Span cols = share(n_, grid.across, task % grid.across, panel_);
      if (diagonal_) {
        // What is skipped of a part is added up all the same.
        for (Index i = rows.first; i < rows.end() && sums_.count() > 1 && first == part.first; ++i)
          std::fill_n(sums_.part(k).data() + i * n_ + cols.first, cols.count, T(0));
        const Index needed = std::max<Index>(rows.first + *diagonal_, 0) / panel_ * panel_;
        if (needed > cols.first) cols = {needed, cols.end() - needed};
      }
      if (rows.count == 0 || cols.count <= 0) return;
      run_block({rows, cols, terms, first == part.first ? sums_.beta() : 1, shared, inner.first},
                sums_.part(k));
    });
  }

  struct Piece {
    Span rows;
    Span cols;
    Span terms;
    R beta;
    /// The rows of α·B from `shared_from` on, if they are packed for all tasks.
    const Multiplier<T>* shared;
    Index shared_from;
  };

  void run_block(const Piece& block, View<T> c) const {
    const auto of = [&c](const Piece& p) {
      return c.block(p.rows.first, p.cols.first, p.rows.count, p.cols.count);
    };
    if (c.col_stride() == 1 && n_ > narrow_result) return run_slabs(block, of(block));
    const Elementwise<T> elementwise(kernels_);
    const Index width = std::min(block.cols.count, narrow_result);
    const Index count = ceil_div(block.rows.count * width, fitting<T>(tuning().l2_block));
    Piece piece = block;
    for (Index col = block.cols.first; col < block.cols.end(); col += width) {
      for (Index i = 0; i < count; ++i) {
        const Span rows = share(block.rows.count, count, i, kernels_.tile_rows);
        piece.rows = {block.rows.first + rows.first, rows.count};
        piece.cols = {col, std::min(width, block.cols.end() - col)};
        if (c.col_stride() == 1) {
          run_slabs(piece, of(piece));
          continue;
        }
        const Scratch<T> memory(rows.count * piece.cols.count);
        const View<T> buffer(memory.data(), rows.count, piece.cols.count, Order::row_major);
        if (piece.beta != 0) elementwise.copy(of(piece), buffer);
        run_slabs(piece, buffer);
        elementwise.copy(buffer, of(piece));
      }
    }
  }

  /// For a block of C with contiguous rows.
  void run_slabs(const Piece& p, View<T> c) const {
    constexpr Index entry = Multiplier<T>::packed_bytes;
    // Long runs along the rows of A matter more to a narrow product than keeping B in L2.
    Index depth =
        n_ <= 64 ? task_buffer_bytes / entry / round_up(n_, panel_) / unit_ * unit_ : slab_depth;
    if (p.shared != nullptr && n_ <= narrow_result) depth = p.terms.count;
    depth = std::min(depth, p.terms.count);
    const Index width =
        std::max(round_up(n_ <= narrow_result && p.shared != nullptr ? n_ : 64, panel_),
                 tuning().l2_block / entry / depth / panel_ * panel_);
    const Index slabs = ceil_div(p.cols.count, width);
    for (Index slab = 0; slab < slabs; ++slab) {
      const Span within = share(p.cols.count, slabs, slab, panel_);
      const Index col = p.cols.first + within.first;
      for (Index k = p.terms.first; k < p.terms.end(); k += depth) {
        const Index count = std::min(depth, p.terms.end() - k);
        poll_in_task();
        const auto multiply = [&](const Multiplier<T>& by) {
          (diagonal_ ? by.from_diagonal(p.rows.first + *diagonal_ - col) : by)
              .multiply(a_.view.block(p.rows.first, k, p.rows.count, count),
                        k == p.terms.first ? p.beta : 1, c.col_range(within.first, within.count));
        };
        if (p.shared != nullptr) {
          multiply(p.shared->block(k - p.shared_from, col, count, within.count));
          continue;
        }
        const PackedFactor<T> own(count, within.count, n_);
        own.load(b_.block(k, col, count, within.count), alpha_, a_.conjugate);
        multiply(own);
      }
    }
  }

  const RealKernels<R>& kernels_ = kernels_of<T>();
  Index panel_ = kernels_.panel_width;
  R alpha_;
  Operand<T> a_;
  Operand<T> b_;
  Index m_;
  Index n_;
  std::optional<Index> diagonal_;
  /// The sum may be cut at multiples of this without a change in its rounding.
  Index unit_;
  PartialSums<T> sums_;
};

/// The kernel's vectors run along the narrow side of C, or else along its contiguous side.
template <class T>
bool runs_better_transposed(View<T> c, Index depth) {
  const Index shorter = std::min(c.rows(), c.cols());
  const bool streams =
      shorter <= narrow_result && depth > shorter && std::max(c.rows(), c.cols()) >= 2 * shorter;
  return streams ? c.rows() < c.cols() : c.col_stride() != 1;
}

}  // namespace

template <class T>
void Gemm<T>::multiply(Real<T> alpha, Operand<T> a, Operand<T> b, Real<T> beta, View<T> c) {
  if (c.empty()) return;
  if (a.cols() == 0) {
    for (Index j = 0; j < c.cols() && beta != 1; ++j) {
      for (Index i = 0; i < c.rows(); ++i) c(i, j) = beta == 0 ? T(0) : beta * c(i, j);
    }
  } else if (runs_better_transposed(c, a.cols())) {
    PackedProduct<T>(alpha, b.transposed(), a.transposed(), beta, c.transposed()).run();
  } else {
    PackedProduct<T>(alpha, a, b, beta, c).run();
  }
}

// Gᵀ = conj(A)·A₂ᵀ has contiguous rows, where A₂ is the last rows of A.
template <class T>
void Gemm<T>::lower_gram(Operand<T> a, Real<T> beta, View<T> g) {
  const Index first = a.rows() - g.rows();
  const Operand<T> last = a.row_range(first, g.rows());
  if (g.empty() || a.cols() == 0) return multiply(1, last, adjoint(a), beta, g);
  PackedProduct<T>(1, {a.view, !a.conjugate}, last.transposed(), beta, g.transposed(), -first)
      .run();
}

LOWSPAN_INSTANTIATE(Gemm);

}  // namespace lowspan::detail
