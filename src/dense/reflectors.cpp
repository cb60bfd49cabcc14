#include "dense/reflectors.hpp"

#include <algorithm>

#include "backend/blocking.hpp"

namespace lowspan::detail {

template <class T>
Reflectors<T>::Reflectors(Queue<T>& queue, const Axis& rows, Index width, Index group,
                          Index expected, Index limit)
    : queue_(queue),
      rows_(rows),
      group_(group),
      v_(queue, rows.here(), expected, limit),
      t_(queue, group, expected, limit),
      main_(make_lane(queue, width)) {}

template <class T>
ConstView<T> Reflectors<T>::v(Block block) const {
  return rows_.from(v_.columns(block.first, block.count), block.first);
}

template <class T>
ConstView<T> Reflectors<T>::t(Block block) const {
  return t_.columns(block.first, block.count).row_range(block.first % group_, block.count);
}

template <class T>
Block Reflectors<T>::append(const Panel<T>& panel) {
  const Block block{count_, panel.v.cols()};
  const Block earlier{count_ - count_ % group_, count_ % group_};
  const View<T> new_v = v_.place(block.first, block.count);
  const View<T> new_t = t_.place(block.first, block.count);
  const Index above = rows_.before(block.first);
  queue_.set_diagonal(new_v.row_range(0, above), 0);
  queue_.set_diagonal(new_t, 0);
  const auto take = [&](ConstView<T> from, View<T> to) {
    panel.on_device ? queue_.copy(from, to, 1) : queue_.upload(from, to);
  };
  take(panel.v, new_v.rows_from(above));
  take(panel.t, new_t.row_range(earlier.count, block.count));
  if (earlier.count > 0) {
    join_reflectors<T>(queue_, rows_, v_.columns(earlier.first, earlier.count).rows_from(above),
                       v(block), t_.columns(earlier.first, earlier.count + block.count),
                       main_.inner.place(0, block.count).row_range(0, earlier.count),
                       main_.weighted.place(0, block.count).row_range(0, earlier.count));
  }
  count_ = block.end();
  return block;
}

template <class T>
Block Reflectors<T>::part_around(Index member, Block block) const {
  const Index start = member - member % group_;
  const Index first = std::max(start, block.first);
  return {first, std::min(start + group_, block.end()) - first};
}

template <class T>
void Reflectors<T>::reflect(Lane& lane, Block part, Operand<T> t, View<T> x, const Operand<T>* w) {
  reflect_block<T>(lane.queue, rows_, v(part), t, rows_.from(x, part.first),
                   lane.inner.place(0, x.cols()).row_range(0, part.count),
                   lane.weighted.place(0, x.cols()).row_range(0, part.count), w);
}

template <class T>
void Reflectors<T>::apply(Block block, View<T> x) {
  for (Index end = block.end(); end > block.first;) {
    const Block part = part_around(end - 1, block);
    reflect(main_, part, t(part), x);
    end = part.first;
  }
}

template <class T>
void Reflectors<T>::apply_adjoint(Block block, View<T> x, Lane& lane) {
  for (Index first = block.first; first < block.end();) {
    const Block part = part_around(first, block);
    reflect(lane, part, adjoint(t(part)), x);
    first = part.end();
  }
}

template <class T>
void Reflectors<T>::form(Block columns, View<T> q, Index since) {
  rows_.identity(queue_, columns.first, q);
  for (Index end = columns.end(); end > since;) {
    const Block part = part_around(end - 1, {since, columns.end() - since});
    // A group leaves the columns before it alone, and meets its own as columns of the identity.
    const Index own = std::clamp<Index>(part.first - columns.first, 0, columns.count);
    const Index later = std::clamp<Index>(part.end() - columns.first, 0, columns.count);
    reflect(main_, part, t(part), q.col_range(later, columns.count - later));
    const Operand<T> w =
        rows_.sharded() ? Operand<T>()
                        : adjoint(v(part).row_range(columns.first + own - part.first, later - own));
    reflect(main_, part, t(part), q.col_range(own, later - own), rows_.sharded() ? nullptr : &w);
    end = part.first;
  }
}

template <class T>
Matrix<T> Reflectors<T>::export_v(Index count) const {
  return copy_of(queue_, v_.columns(0, count));
}

template <class T>
Matrix<T> Reflectors<T>::export_t(Index count, Index width) const {
  Matrix<T> out = queue_.matrix(std::min(width, count), count);
  queue_.set_diagonal(out, 0);
  for (Index first = 0; first < count; first += width) {
    const Block block{first, std::min(width, count - first)};
    queue_.copy(t(block), out.block(0, first, block.count, block.count), 1);
  }
  return out;
}

LOWSPAN_INSTANTIATE(Reflectors);

}  // namespace lowspan::detail
