#include "source/striped.hpp"

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "source/pieces.hpp"

namespace lowspan::detail {
namespace {

/// A tile has whole lines up to this length, so that a power step takes one pass.
constexpr Index longest_line = 1 << 16;
/// It has at least this many, since each tile's product also passes over a panel of their length.
constexpr Index fewest_lines = 128;

}  // namespace

template <class T>
StripedSource<T>::StripedSource(Queue<T>& queue, const Axis& rows, Index cols, Order order,
                                Storage storage, Fill fill)
    : Source<T>(queue, rows, cols, {order, storage}), fill_(std::move(fill)) {
  const bool by_rows = order == Order::row_major;
  const Index along = std::clamp<Index>(by_rows ? cols : rows.here(), 1, longest_line);
  const Index across = std::clamp<Index>(by_rows ? rows.here() : cols, 1,
                                         std::max(queue.tile_entries() / along, fewest_lines));
  tile_rows_ = by_rows ? across : along;
  tile_cols_ = by_rows ? along : across;
}

template <class T>
StripedSource<T>::StripedSource(Queue<T>& queue, const Axis& rows, const BlockReader<T>& a,
                                Affine map)
    : StripedSource(queue, rows, a.cols, a.order, Storage::streamed, a.read) {
  is_reader_ = true;
  map_ = std::move(map);
}

template <class T>
void StripedSource<T>::measure(double prior_scale, std::optional<double> squares) {
  const auto add_up = [this](double scale) {
    CompensatedSum sum;
    sweep(1,
          [&](Index, Index, View<T> tile) { sum.add(squares_of<T>(this->queue(), tile, scale)); });
    return sum.value();
  };
  const auto check = [this] {
    sweep(1, [this](Index row, Index col, View<T> tile) {
      require_finite<T>(this->queue(), tile, "the matrix", this->row_axis().offset() + row, col);
    });
  };
  const Magnitude found = check_.measure(this->row_axis(), add_up, check, squares);
  scale_ = found.scale;
  this->magnitude_ = {found.scale * prior_scale, found.norm};
}

template <class T>
void StripedSource<T>::finish(Index row, Index col, View<T> filled, double scale, View<T> out) {
  if (!map_.is_identity())
    Host<T>::decode(entries_of<T>(filled).mapped(map_.from<T>(row, col)), 0, 0, out);
  if (scale != 1) this->queue().copy(out, out, scale);
}

template <class T>
void StripedSource<T>::sweep(Index height, Index width, double scale, const Fill& visit) {
  const Tiling tiling{this->rows(), this->cols(), this->order(), height, width};
  const auto row = [&](Index k) { return tiling.rows_of(k).first; };
  const auto col = [&](Index k) { return tiling.cols_of(k).first; };
  const auto filled = [&](Index k) {
    if (!is_reader_) return this->padded_tile_in(filled_[0], tiling, k);
    return this->block_in(filled_[k % 2], tiling.rows_of(k).count, tiling.cols_of(k).count,
                          tiling.order);
  };
  const std::function<void(Index)> fill = [&](Index k) { fill_(row(k), col(k), filled(k)); };
  View<T> tile;
  const auto prepare = [&](Index k) {
    if (!is_reader_) fill(k);
    tile = map_.is_identity() ? filled(k) : this->padded_tile_in(mapped_, tiling, k);
    finish(row(k), col(k), filled(k), scale, tile);
    return tile.rows() * tile.cols() * Index{sizeof(T)};
  };
  for_each_piece({0, tiling.count()}, {is_reader_ ? fill : nullptr, prepare,
                                       [&](Index k) { visit(row(k), col(k), tile); }});
}

template <class T>
void StripedSource<T>::apply(bool flipped, ConstView<T> x, View<T> y) {
  if (x.empty()) this->queue().set_diagonal(y, 0);
  sweep(scale_, [&](Index row, Index col, View<T> tile) {
    const Operand<T> part = flipped ? adjoint(tile) : Operand<T>(tile);
    if (flipped) std::swap(row, col);
    this->queue().multiply(1, part, x.row_range(col, part.cols()), col == 0 ? 0 : 1,
                           y.row_range(row, part.rows()));
  });
  this->complete(flipped, y);
}

template <class T>
void StripedSource<T>::power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) {
  if (!this->may_fuse(flipped) || !spans(flipped)) return Source<T>::power_step(flipped, x, z, y);
  Queue<T>& queue = this->queue();
  Matrix<T> unwanted;
  Matrix<T> terms;
  queue.set_diagonal(y, 0);
  sweep(scale_, [&](Index row, Index col, View<T> tile) {
    const Operand<T> part = flipped ? adjoint(tile) : Operand<T>(tile);
    const View<T> rows = z.cols() == 0 ? this->block_in(unwanted, part.cols(), x.cols())
                                       : z.row_range(flipped ? row : col, part.cols());
    if (queue.fuses_power_step(part.view, x.cols())) {
      const View<T> term = this->block_in(terms, y.rows(), y.cols());
      queue.power_step(part, x, rows, term);
      add(queue, 1, term, y);
    } else {
      queue.multiply(1, adjoint(part), x, 0, rows);
      queue.multiply(1, part, rows, 1, y);
    }
  });
  this->complete(flipped, y);
}

template <class T>
void StripedSource<T>::copy_block(Index row, Index col, View<T> out) {
  if (out.empty()) return;
  const View<T> filled =
      map_.is_identity() ? out : this->block_in(filled_[0], out.rows(), out.cols(), this->order());
  fill_(row, col, filled);
  finish(row, col, filled, scale_, out);
}

LOWSPAN_INSTANTIATE(StripedSource);

}  // namespace lowspan::detail
