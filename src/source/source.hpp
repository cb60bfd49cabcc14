#pragma once

#include <optional>

#include "backend/queue.hpp"
#include "comm/axis.hpp"
#include "core/entries.hpp"
#include "source/pieces.hpp"

namespace lowspan::detail {

/// The size of a source's entries.
struct Magnitude {
  /// A power of two. The source stands for scale·A, whose squares stay in range.
  double scale = 1;
  /// ‖scale·A‖ in the Frobenius norm.
  double norm = 0;
  /// A lower bound, if `norm` and every measured residual are only upper bounds.
  std::optional<double> at_least{};
  /// The relative error of a product, where that is more than eps.
  double noise = 0;
  /// The norm of what centring has left of the means, where they were found by products.
  double uncentred = 0;

  /// What a relative tolerance is relative to.
  double sure_norm() const { return at_least.value_or(norm); }
  /// The magnitude of the same matrix, with its norm known, in a source that is `factor` times
  /// larger.
  Magnitude times(double factor) const { return {scale * factor, norm * factor}; }
};

/// How a search wants a source in single precision.
template <class T>
struct SingleRequest {
  Queue<Single<T>>& queue;
  /// A power of two that brings the norm near 1.
  double factor = 1;
  /// How it will take its power steps.
  bool flipped = false;
  /// Whether it will take enough of them to repay a copy of a dense matrix.
  bool repays_copy = false;
};

/// Only a dense matrix may be copied whole.
enum class Storage { dense, streamed, sparse, streamed_sparse, callbacks };

constexpr bool is_sparse(Storage s) {
  return s == Storage::sparse || s == Storage::streamed_sparse;
}
constexpr bool is_streamed(Storage s) {
  return s == Storage::streamed || s == Storage::streamed_sparse;
}

/// How a source's entries are stored.
struct Layout {
  /// The order in which blocks are cheapest to copy.
  Order order = Order::column_major;
  Storage storage = Storage::callbacks;
  /// Whether the source can be had `in_single`.
  bool has_single = false;
  /// The entries that a product reads on all processes, unless it reads every one.
  std::optional<double> entries{};
};

/// What A is, as far as the range finder needs to know. Work goes to the source's queue, and all
/// views are in that queue's memory. At most one of its axes is sharded; `rows()`, `cols()` and
/// blocks are then this process's, and products are collective.
template <class T>
class Source {
 public:
  Source(Queue<T>& queue, Axis rows, Axis cols, Layout layout = {}, Magnitude magnitude = {})
      : layout_(layout),
        magnitude_(magnitude),
        queue_(queue),
        rows_(std::move(rows)),
        cols_(std::move(cols)) {}
  Source(const Source&) = delete;
  Source& operator=(const Source&) = delete;
  virtual ~Source() = default;

  Queue<T>& queue() const { return queue_; }
  const Axis& row_axis() const { return rows_; }
  const Axis& col_axis() const { return cols_; }
  Index rows() const { return rows_.here(); }
  Index cols() const { return cols_.here(); }
  bool sharded() const { return rows_.sharded() || cols_.sharded(); }
  /// Of the whole matrix.
  Index full_rank() const { return std::min(rows_.size(), cols_.size()); }
  bool is_tall() const { return rows_.size() > cols_.size(); }
  double sum_over_processes(double part) const { return rows_.sum(cols_.sum(part)); }
  Magnitude magnitude() const { return magnitude_; }
  /// Declares that the entries which this source was given were already `factor` times A's.
  void note_scale(double factor) { magnitude_.scale *= factor; }
  const Layout& layout() const { return layout_; }
  Order order() const { return layout_.order; }
  Storage storage() const { return layout_.storage; }
  bool has_single() const { return layout_.has_single; }
  double entries() const {
    return layout_.entries.value_or(static_cast<double>(rows_.size()) *
                                    static_cast<double>(cols_.size()));
  }

  /// Y ← op(A)·X for column-major X and Y, where op(A) is Aᴴ if `flipped`.
  virtual void apply(bool flipped, ConstView<T> x, View<T> y) = 0;
  void multiply(ConstView<T> x, View<T> y) { apply(false, x, y); }
  void multiply_adjoint(ConstView<T> x, View<T> y) { apply(true, x, y); }

  /// Z ← op(A)ᴴ·X, then Y ← op(A)·Z. If Z has no columns, it is not wanted. `fuses_power_step`
  /// tells whether both take one pass over A, on all processes.
  virtual void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y);
  virtual bool fuses_power_step(bool /*flipped*/, Index /*width*/) const { return false; }

  /// Copies the block of A at (row, col) that has the shape of `out`. The default takes products
  /// with columns of the identity.
  virtual void copy_block(Index row, Index col, View<T> out);
  /// Calls `visit` for copies of tiles of this shape, which it may change, in the order of storage.
  using Visit = std::function<void(Index row, Index col, View<T> tile)>;
  virtual void for_tiles(Index height, Index width, const Visit& visit);
  /// ‖A − L·R‖², if this source has a better way to it than a pass over every entry.
  virtual std::optional<double> residual_squares(Operand<T> /*left*/, Operand<T> /*right*/) {
    return std::nullopt;
  }
  /// Whether the caller's entries no longer have the norm that they had, where that can be told.
  virtual bool has_changed() { return false; }
  /// Makes a source that outlives the call safe from changes to the caller's indices.
  virtual void detach() {}

  /// The entries, if they are dense and in host memory.
  virtual std::optional<Entries> encoded() const { return std::nullopt; }
  /// The same matrix in single precision, where it `has_single`. This source must outlive it.
  virtual std::shared_ptr<Source<Single<T>>> in_single(SingleRequest<T> how);

  /// A as a matrix that the caller may overwrite: its own memory if `disposable()`, which ends the
  /// source's use, and otherwise a copy.
  virtual Matrix<T> take();
  virtual bool disposable() const { return false; }

 protected:
  /// Completes Y = op(A)·X, of which this process has found its part.
  void complete(bool flipped, View<T> y) const { (flipped ? rows_ : cols_).sum(queue_, y); }
  /// A power step needs two passes if the processes have to add up Z in between.
  bool may_fuse(bool flipped) const { return !(flipped ? cols_ : rows_).sharded(); }
  /// Whether it takes one pass on all processes, given whether it does on this one.
  bool all_fuse(bool flipped, bool here) const {
    return may_fuse(flipped) && sum_over_processes(here ? 0 : 1) == 0;
  }
  /// A compact block in `memory`, which grows if it must and then loses its entries.
  View<T> block_in(Matrix<T>& memory, Index rows, Index cols,
                   Order order = Order::column_major) const {
    if (memory.rows() < rows * cols) memory = queue_.matrix(rows * cols, 1);
    return {memory.data(), rows, cols, order};
  }

  /// The same for tile k, with its lines padded on the host, which spares products a copy.
  View<T> padded_tile_in(Matrix<T>& memory, const Tiling& tiling, Index k) const;

  Layout layout_;
  Magnitude magnitude_;

 private:
  Queue<T>& queue_;
  Axis rows_;
  Axis cols_;
  /// Z of a power step that does not want it.
  Matrix<T> between_;
};

}  // namespace lowspan::detail
