#include "backend/cpu/fused_update.hpp"

#include <algorithm>
#include <numeric>

#include "backend/cpu/elementwise.hpp"
#include "backend/cpu/multiplier.hpp"
#include "backend/cpu/partial_sums.hpp"

namespace lowspan::detail {
namespace {

/// Slabs are multiples of this long, which every kernel's tiles divide.
constexpr Index slab_step = 96;
/// The fewest columns of C in a part of the sum C·Ω.
constexpr Index least_sampled = 384;

/// C is read and written once. Its contiguous lines are cut into slabs, and `tile_step` lines of a
/// slab are a tile. The shape alone fixes the tiles, each with a sum of squares of its own, and the
/// ranges of columns that give the parts of Y.
template <class T>
class FusedUpdate {
 public:
  explicit FusedUpdate(const Update<T>& u)
      : u_(u),
        by_rows_(u.c.col_stride() == 1),
        sums_(sample_parts(), 0, u.y, Order::row_major),
        slab_(slab_length()),
        slabs_(ceil_div(by_rows_ ? u.c.cols() : u.c.rows(), slab_)),
        tiles_(ceil_div(by_rows_ ? u.c.rows() : u.c.cols(), tile_step)),
        squares_(slabs_ * tiles_),
        by_omega_(u.y.empty() ? 0 : u.c.cols(), u.omega.cols(), widest_fused_update) {}

  double run() {
    const auto entries = static_cast<double>(u_.c.rows() * u_.c.cols());
    const Work work = arithmetic<T>(
        "fused update", entries * static_cast<double>(u_.v.cols() + u_.omega.cols()), 2 * entries);
    if (samples()) by_omega_.load_together(u_.omega, 1, false);
    // A task takes a range of rows and one of columns, in units of tiles or slabs.
    const Index row_units = by_rows_ ? tiles_ : slabs_;
    const Index col_units = by_rows_ ? slabs_ : tiles_;
    const Index tasks = task_count(work);
    const Index across =
        samples() ? sums_.count() : std::min(col_units, by_rows_ ? tasks : ceil_div(tasks, slabs_));
    const Index down = by_rows_ ? std::min(row_units, ceil_div(tasks, across)) : row_units;
    parallel_for(down * across, work, [&](Index task) {
      const Span rows = share(row_units, down, task / across);
      const Span cols = share(col_units, across, task % across);
      const View<T> y = samples() ? sums_.part(task % across) : View<T>();
      by_rows_ ? sweep_rows(rows, cols, y) : sweep_columns(rows.first, cols, y);
    });
    sums_.finish();
    CompensatedSum total;
    std::for_each_n(squares_.data(), slabs_ * tiles_, [&](double x) { total.add(x); });
    return total.value();
  }

 private:
  bool samples() const { return !u_.y.empty(); }

  /// The longest slab whose packed factors stay in L2.
  Index longest_slab() const {
    const Index width = round_up(std::max(u_.v.cols(), u_.omega.cols()), 32);
    const Index entries = tuning().l2_block / 2 / Multiplier<T>::packed_bytes;
    return std::max<Index>(1, entries / width / slab_step) * slab_step;
  }

  Index sample_parts() const {
    if (!samples()) return 1;
    const Index wanted =
        2 * most_parts / ceil_div(u_.c.rows(), by_rows_ ? 4 * tile_step : longest_slab());
    return summed_parts(u_.c.cols(), least_sampled,
                        std::min(wanted, 2 * PartialSums<T>::room(u_.y.rows() * u_.y.cols())));
  }

  /// Shorter where Y would otherwise have too few tasks, or parts without a slab.
  Index slab_length() const {
    if (!samples()) return longest_slab();
    if (by_rows_) {
      const Index each = u_.c.cols() / sums_.count();
      return std::max(each / ceil_div(each, longest_slab()) / slab_step, Index{1}) * slab_step;
    }
    const Index even = u_.c.rows() * sums_.count() / most_parts / slab_step * slab_step;
    return std::clamp(even, slab_step, longest_slab());
  }

  /// Calls `sweep` with a row-major buffer for these rows of Y, and then copies that to them.
  template <class Sweep>
  void through_rows(View<T> y, Span rows, const Sweep& sweep) const {
    if (!samples()) return sweep(y);
    y = y.row_range(rows.first, rows.count);
    if (y.col_stride() == 1) return sweep(y);
    const Scratch<T> memory(y.rows() * y.cols());
    const View<T> buffer(memory.data(), y.rows(), y.cols(), Order::row_major);
    sweep(buffer);
    Elementwise<T>(kernels_of<T>()).copy(buffer, y);
  }

  void sweep_rows(Span tiles, Span slabs, View<T> y) const {
    const Index most = std::max<Index>(
        fitting<T>(task_buffer_bytes) / (tile_step * std::max<Index>(u_.omega.cols(), 1)), 1);
    for (Index first = tiles.first; first < tiles.end(); first += most) {
      const Index top = first * tile_step;
      const Index bottom = std::min(std::min(first + most, tiles.end()) * tile_step, u_.c.rows());
      through_rows(y, {top, bottom - top}, [&](View<T> sums) {
        for (Index slab = slabs.first; slab < slabs.end(); ++slab) {
          poll_in_task();
          const Index j = slab * slab_;
          const Index cols = std::min(slab_, u_.c.cols() - j);
          const PackedFactor<T> by_w(u_.w.rows(), cols, widest_fused_update);
          by_w.load(u_.w.col_range(j, cols), -1, u_.v.conjugate);
          for (Index i = top; i < bottom; i += tile_step) {
            const View<T> tile = u_.c.block(i, j, std::min(tile_step, bottom - i), cols);
            squares(slab, i) = by_w.multiply(u_.v.view.row_range(i, tile.rows()), 1, tile, true);
            if (samples())
              sample(tile, j, slab > slabs.first, sums.row_range(i - top, tile.rows()));
          }
        }
      });
    }
  }

  /// The update runs transposed, Cᵀ ← Cᵀ − WᵀVᵀ.
  void sweep_columns(Index slab, Span tiles, View<T> y) const {
    const Span rows{slab * slab_, std::min(slab_, u_.c.rows() - slab * slab_)};
    const PackedFactor<T> by_v(u_.v.cols(), rows.count, widest_fused_update);
    by_v.load(u_.v.row_range(rows.first, rows.count).transposed(), -1, u_.w.conjugate);
    through_rows(y, rows, [&](View<T> sums) {
      for (Index j = tiles.first * tile_step; j < tiles.end() * tile_step; j += tile_step) {
        const View<T> tile =
            u_.c.block(rows.first, j, rows.count, std::min(tile_step, u_.c.cols() - j));
        squares(slab, j) = by_v.multiply(u_.w.view.col_range(j, tile.cols()).transposed(), 1,
                                         tile.transposed(), true);
        if (samples()) sample(tile, j, j > tiles.first * tile_step, sums);
      }
    });
  }

  void sample(ConstView<T> tile, Index col, bool adds, View<T> y) const {
    by_omega_.block(col, 0, tile.cols(), y.cols()).multiply(tile, adds ? 1 : 0, y);
  }

  double& squares(Index slab, Index line) const {
    return squares_.data()[slab * tiles_ + line / tile_step];
  }

  const Update<T>& u_;
  bool by_rows_;
  PartialSums<T> sums_;
  Index slab_;
  Index slabs_;
  Index tiles_;
  Scratch<double> squares_;
  /// Tiles are in cache, so nothing speaks against taking the whole depth of a factor at once.
  PackedFactor<T> by_omega_;
};

}  // namespace

template <class T>
double fused_update(const Update<T>& update) {
  return FusedUpdate<T>(update).run();
}

#define LOWSPAN_FUSED(T) template double fused_update(const Update<T>&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_FUSED)

}  // namespace lowspan::detail
