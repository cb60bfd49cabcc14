#pragma once

#include <array>
#include <functional>

#include "lowspan/input.hpp"
#include "source/magnitude.hpp"

namespace lowspan::detail {

/// A dense matrix whose entries are computed or read a tile at a time, in each pass.
template <class T>
class StripedSource : public Source<T> {
 public:
  using Fill = typename Source<T>::Visit;

  StripedSource(Queue<T>& queue, const Axis& rows, Index cols, Order order, Storage storage,
                Fill fill);
  /// map(A), for a queue on the host. Each tile is read while the one before is in use.
  StripedSource(Queue<T>& queue, const Axis& rows, const BlockReader<T>& a, Affine map = {});

  /// Checks the entries and finds the magnitude, in a pass unless their `squares` are known. `fill`
  /// gives `prior_scale`·A.
  void measure(double prior_scale = 1, std::optional<double> squares = {});
  /// Calls `visit` for each tile of the mapped entries times `scale`, in the order of storage.
  void sweep(double scale, const Fill& visit) { sweep(tile_rows_, tile_cols_, scale, visit); }

  void apply(bool flipped, ConstView<T> x, View<T> y) override;
  void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) override;
  bool fuses_power_step(bool flipped, Index /*width*/) const override {
    return this->all_fuse(flipped, spans(flipped));
  }
  void copy_block(Index row, Index col, View<T> out) override;
  void for_tiles(Index height, Index width, const Fill& visit) override {
    sweep(height, width, scale_, visit);
  }
  bool has_changed() override { return check_.has_changed(); }

 protected:
  /// What `measure` has chosen to multiply the entries from `fill` by.
  double fill_scale() const { return scale_; }

 private:
  void sweep(Index height, Index width, double scale, const Fill& visit);
  /// Whether each tile has all rows of op(A).
  bool spans(bool flipped) const {
    return flipped ? tile_cols_ == this->cols() : tile_rows_ == this->rows();
  }
  /// out ← scale·map(filled), for the block at (row, col). They are the same view if there is no
  /// map, and otherwise do not overlap.
  void finish(Index row, Index col, View<T> filled, double scale, View<T> out);

  Fill fill_;
  bool is_reader_ = false;
  Affine map_;
  Index tile_rows_;
  Index tile_cols_;
  /// A reader fills these in turn, and anything else only the first.
  std::array<Matrix<T>, 2> filled_;
  Matrix<T> mapped_;
  NormCheck<T> check_;
  double scale_ = 1;
};

}  // namespace lowspan::detail
