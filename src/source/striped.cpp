#include "source/striped.hpp"

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"

namespace lowspan::detail {

template <class T>
StripedSource<T>::StripedSource(Queue<T>& queue, const Axis& rows, Index cols, Order order,
                                Storage storage, Fill fill)
    : Source<T>(queue, rows, cols), order_(order), storage_(storage), fill_(std::move(fill)) {
  const bool by_rows = order == Order::row_major;
  const Index along = std::clamp<Index>(by_rows ? cols : rows.here(), 1, 1 << 16);
  const Index across = std::clamp<Index>(by_rows ? rows.here() : cols, 1,
                                         std::max<Index>(queue.tile_entries() / along, 128));
  buffer_ = queue.matrix(by_rows ? across : along, by_rows ? along : across, order);
}

template <class T>
void StripedSource<T>::measure(double prior_scale, std::optional<double> squares) {
  const auto add_up = [this](double scale) {
    CompensatedSum sum;
    sweep(1,
          [&](Index, Index, View<T> tile) { sum.add(squares_of<T>(this->queue(), tile, scale)); });
    return sum.value();
  };
  const auto describe = [&] {
    std::string fault;
    sweep(1, [&](Index row, Index col, View<T> tile) {
      if (!fault.empty() || std::isfinite(squares_of<T>(this->queue(), tile, 0x1p-600))) return;
      fault = describe_non_finite<T>(this->queue(), tile, "the matrix",
                                     this->row_axis().offset() + row, col);
    });
    return fault;
  };
  const Magnitude found = check_.measure(this->row_axis(), add_up, describe, squares);
  scale_ = found.scale;
  this->set_magnitude({found.scale * prior_scale, found.norm});
}

template <class T>
void StripedSource<T>::sweep(double scale, const Fill& visit) {
  const Index down = ceil_div(this->rows(), buffer_.rows());
  const Index across = ceil_div(this->cols(), buffer_.cols());
  for (Index k = 0; k < down * across; ++k) {
    const Index row = (order_ == Order::row_major ? k / across : k % down) * buffer_.rows();
    const Index col = (order_ == Order::row_major ? k % across : k / down) * buffer_.cols();
    const View<T> tile = buffer_.block(0, 0, std::min(buffer_.rows(), this->rows() - row),
                                       std::min(buffer_.cols(), this->cols() - col));
    fill_(row, col, tile);
    if (scale != 1) this->queue().copy(tile, tile, scale);
    visit(row, col, tile);
  }
}

template <class T>
void StripedSource<T>::multiply(ConstView<T> x, View<T> y) {
  if (x.empty()) this->queue().set_diagonal(y, 0);
  sweep(scale_, [&](Index row, Index col, View<T> tile) {
    this->queue().multiply(1, tile, x.row_range(col, tile.cols()), col == 0 ? 0 : 1,
                           y.row_range(row, tile.rows()));
  });
}

template <class T>
void StripedSource<T>::multiply_adjoint(ConstView<T> x, View<T> y) {
  if (x.empty()) this->queue().set_diagonal(y, 0);
  sweep(scale_, [&](Index row, Index col, View<T> tile) {
    this->queue().multiply(1, adjoint(tile), x.row_range(row, tile.rows()), row == 0 ? 0 : 1,
                           y.row_range(col, tile.cols()));
  });
  this->complete(true, y);
}

template <class T>
bool StripedSource<T>::fuses_power_step(bool flipped, Index /*width*/) const {
  return this->all_fuse(flipped, spans(flipped));
}

template <class T>
void StripedSource<T>::power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) {
  if (!this->may_fuse(flipped) || !spans(flipped)) return Source<T>::power_step(flipped, x, z, y);
  const Matrix<T> unwanted =
      this->queue().matrix(flipped ? buffer_.rows() : buffer_.cols(), z.cols() == 0 ? x.cols() : 0);
  this->queue().set_diagonal(y, 0);
  sweep(scale_, [&](Index row, Index col, View<T> tile) {
    const Operand<T> part = flipped ? adjoint(tile) : Operand<T>(tile);
    const View<T> rows = z.cols() == 0 ? unwanted.row_range(0, part.cols())
                                       : z.row_range(flipped ? row : col, part.cols());
    this->queue().multiply(1, adjoint(part), x, 0, rows);
    this->queue().multiply(1, part, rows, 1, y);
  });
  this->complete(flipped, y);
}

template <class T>
void StripedSource<T>::copy_block(Index row, Index col, View<T> out) {
  if (out.empty()) return;
  fill_(row, col, out);
  if (scale_ != 1) this->queue().copy(out, out, scale_);
}

LOWSPAN_INSTANTIATE(StripedSource);

}  // namespace lowspan::detail
