#include "source/source.hpp"

#include <algorithm>

#include "source/encoded.hpp"

namespace lowspan::detail {

template <class T>
void Source<T>::copy_block(Index row, Index col, View<T> out) {
  const Index step = std::min<Index>(64, out.cols());
  const Matrix<T> identity = queue_.matrix(cols(), step);
  const Matrix<T> columns = queue_.matrix(rows(), step);
  for (Index first = 0; first < out.cols(); first += step) {
    const Index count = std::min(step, out.cols() - first);
    cols_.identity(queue_, col + first, identity);
    multiply(identity.col_range(0, count), columns.col_range(0, count));
    queue_.copy(columns.block(row, 0, out.rows(), count), out.col_range(first, count), 1);
  }
}

template <class T>
View<T> Source<T>::padded_tile_in(Matrix<T>& memory, const Tiling& tiling, Index k) const {
  const bool by_rows = tiling.order == Order::row_major;
  const Index length = (by_rows ? tiling.cols_of(k) : tiling.rows_of(k)).count;
  const Index padded = padded_length<T>(length);
  const View<T> lines = block_in(memory, queue_.is_host() && padded < 2 * length ? padded : length,
                                 (by_rows ? tiling.rows_of(k) : tiling.cols_of(k)).count)
                            .row_range(0, length);
  return by_rows ? lines.transposed() : lines;
}

template <class T>
void Source<T>::for_tiles(Index height, Index width, const Visit& visit) {
  const Tiling tiling{rows(), cols(), order(), height, width};
  Matrix<T> memory;
  for (Index k = 0; k < tiling.count(); ++k) {
    const View<T> tile = padded_tile_in(memory, tiling, k);
    copy_block(tiling.rows_of(k).first, tiling.cols_of(k).first, tile);
    visit(tiling.rows_of(k).first, tiling.cols_of(k).first, tile);
  }
}

template <class T>
void Source<T>::power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) {
  if (z.cols() == 0) z = block_in(between_, flipped ? rows() : cols(), x.cols());
  apply(!flipped, x, z);
  apply(flipped, z, y);
}

template <class T>
std::shared_ptr<Source<Single<T>>> Source<T>::in_single(SingleRequest<T> how) {
  const std::optional<Entries> stored = encoded();
  if (!stored) throw std::logic_error("this source has no form in single precision");
  Entries entries = stored->times(how.factor);
  entries.flushes = true;
  // Measured: a pass over doubles takes half as long again as one over a copy, which costs four
  // such differences. The copy has its short side contiguous, so that a power step takes one pass.
  constexpr Index largest_copy = 256 << 20;
  if (how.repays_copy && entries.stored.encoding == Encoding::float64 &&
      rows() * cols() * Index{sizeof(Single<T>)} <= largest_copy) {
    const Matrix<Single<T>> lines =
        aligned_lines<Single<T>>(how.flipped ? cols() : rows(), how.flipped ? rows() : cols());
    const View<Single<T>> copy = how.flipped ? lines.transposed() : View<Single<T>>(lines);
    Host<Single<T>>::decode(entries, 0, 0, copy);
    entries = entries_of<Single<T>>(copy);
    entries.owner = lines.owner();
  }
  return std::make_shared<EncodedSource<Single<T>>>(how.queue, rows_, std::move(entries),
                                                    magnitude_.times(how.factor));
}

template <class T>
Matrix<T> Source<T>::take() {
  Matrix<T> copy = queue_.matrix(rows(), cols(), order());
  copy_block(0, 0, copy);
  return copy;
}

LOWSPAN_INSTANTIATE(Source);

}  // namespace lowspan::detail
