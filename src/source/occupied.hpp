#pragma once

// The residual of a sparse matrix most of whose rows or columns have no entries. In those it is
// just L·R, whose norm a unitary change of these rows or columns keeps. So a QR factorization
// shrinks them to as many as the factors' rank, and the pass over the entries is that much shorter.

#include <algorithm>
#include <optional>
#include <vector>

#include "backend/compressed.hpp"
#include "dense/thin_qr.hpp"
#include "source/pieces.hpp"

namespace lowspan::detail {

/// The rows of X that are `occupied`, in their order, above the triangular factor of the others.
template <class W, class T>
Matrix<W> shrunk_factor(Operand<T> x, const std::vector<bool>& occupied) {
  const Index count = std::ranges::count(occupied, true);
  const Index rank = x.cols();
  const Index others = std::max(x.rows() - count, rank);
  Queue<W>& host = host_queue<W>();
  const Matrix<W> shrunk = host.matrix(count + rank, rank);
  const Matrix<W> rest = host.matrix(others, rank);
  host.set_diagonal(rest, 0);
  parallel_for(rank, traffic<W>("select", 2 * x.rows() * rank), [&](Index j) {
    for (Index i = 0, in = 0, out = 0; i < x.rows(); ++i)
      (occupied[i] ? shrunk(in++, j) : rest(out++, j)) = W(x(i, j));
  });
  if (rank > 0) host.copy(ThinQr<W>(host, others, rest, false).r(), shrunk.rows_from(count), 1);
  return shrunk;
}

/// ‖A − L·R‖² in double precision, unless too few of A's rows and columns are empty to gain by it.
template <class T>
std::optional<double> occupied_residual_squares(const Compressed<T>& a, Operand<T> left,
                                                Operand<T> right) {
  using W = Wide<T>;
  // An estimate, since the QR factorizations run at a fraction of the speed of a product.
  constexpr double least_gain = 8;
  constexpr Index tile_side = 512;

  std::vector<bool> has_row(a.rows());
  std::vector<bool> has_col(a.cols);
  for (Index i = 0; i < a.rows(); ++i) has_row[i] = a.starts[i + 1] > a.starts[i];
  for (const std::int32_t j : a.indices) has_col[j] = true;
  const Index rank = left.cols();
  const Index rows = std::ranges::count(has_row, true) + rank;
  const Index cols = std::ranges::count(has_col, true) + rank;
  const auto area = [](Index m, Index n) {
    return static_cast<double>(m) * static_cast<double>(n);
  };
  if (least_gain * (area(rows, cols) + area(a.rows() + a.cols, rank)) >= area(a.rows(), a.cols))
    return std::nullopt;

  std::vector<Index> starts{a.starts[0]};
  for (Index i = 0; i < a.rows(); ++i) {
    if (has_row[i]) starts.push_back(a.starts[i + 1]);
  }
  starts.resize(rows + 1, a.stored());
  std::vector<std::int32_t> places(a.cols);
  for (Index j = 1; j < a.cols; ++j) places[j] = places[j - 1] + (has_col[j - 1] ? 1 : 0);
  std::vector<std::int32_t> indices(a.indices.size());
  std::ranges::transform(a.indices, indices.begin(), [&](std::int32_t j) { return places[j]; });
  const Compressed<W> shrunk{cols, std::move(starts), std::move(indices),
                             a.template converted_to<W>(1).values};
  const Matrix<W> l = shrunk_factor<W>(left, has_row);
  const Matrix<W> rh = shrunk_factor<W>(adjoint(right), has_col);

  Queue<W>& host = host_queue<W>();
  const Tiling tiling{rows, cols, Order::row_major, tile_side, tile_side};
  const Matrix<W> memory = host.matrix(tile_side, tile_side, Order::row_major);
  CompensatedSum total;
  for (Index k = 0; k < tiling.count(); ++k) {
    const Span down = tiling.rows_of(k);
    const Span across = tiling.cols_of(k);
    const View<W> tile = memory.block(0, 0, down.count, across.count);
    host.set_diagonal(tile, 0);
    shrunk.scatter(down.first, across.first, tile);
    double squares = 0;
    host.update({tile, l.row_range(down.first, down.count),
                 adjoint(rh.row_range(across.first, across.count)), &squares});
    total.add(squares);
  }
  return total.value();
}

}  // namespace lowspan::detail
