#include "decompose/coordinates.hpp"

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "decompose/modes.hpp"
#include "decompose/svd.hpp"
#include "dense/pivoted_cholesky.hpp"
#include "source/dense.hpp"
#include "source/premultiplied.hpp"
#include "source/probed.hpp"

namespace lowspan::detail {
namespace {

/// A round figure for the noise in a Gram matrix, in units of the rounding in its trace.
constexpr double gram_noise = 4;
/// Directions this far above the noise are orthonormal to 0.1% at worst, and can be taken out.
constexpr double clear_of_noise = 1e3;
/// A level has to lower the noise by this round factor for another to follow.
constexpr double least_progress = 100;
/// Strips that are this share of the columns add as much to the triangle's flops.
constexpr Index strips_of_triangle = 8;
/// A search takes about this many products with an operator for each value, beside its probes.
constexpr double products_per_value = 8;
/// It is not tried if the noise is above this round share of the squared norm.
constexpr double noisiest_search = 1e-6;

template <class W>
double gram_rounding(const InnerProduct<W>& inner, WeightedSquares squares) {
  return gram_noise * (inner.rounding() * squares.diagonal + eps<W> * std::abs(squares.weighted));
}

template <class W>
Magnitude magnitude_of(const Source<W>& s, const InnerProduct<W>& inner, double squares) {
  return {s.magnitude().scale * std::sqrt(inner.scale()), std::sqrt(squares)};
}

template <class W>
std::shared_ptr<Source<W>> dense_source_of(Queue<W>& queue, ConstView<W> a, Magnitude magnitude) {
  return std::make_shared<DenseSource<W>>(queue, a, a.cols(), magnitude);
}

/// The entries of a dense source, where they lie if they need no conversion.
template <class W>
std::optional<Matrix<const W>> dense_entries(Source<W>& s) {
  if (s.storage() != Storage::dense) return std::nullopt;
  if (const std::optional<Entries> e = s.encoded(); e && is_plain<W>(*e)) {
    return Matrix<const W>(
        ConstView<W>::strided(static_cast<const W*>(e->stored.data), s.rows(), s.cols(),
                              e->stored.row_stride, e->stored.col_stride),
        nullptr);
  }
  const Matrix<W> copy = s.queue().matrix(s.rows(), s.cols(), s.order());
  s.copy_block(0, 0, copy);
  return Matrix<const W>(copy, copy.owner());
}

/// The lower triangle of Aᴴ·W·A, and the sums for A.
template <class W>
struct WeightedTriangle {
  Matrix<W> gram;
  WeightedSquares squares;
};

/// With A's `entries` at hand, only the triangle is computed.
template <class W>
WeightedTriangle<W> triangle_for(Source<W>& a, const std::optional<Matrix<const W>>& entries,
                                 const InnerProduct<W>& inner,
                                 const std::function<void()>& heartbeat) {
  Queue<W>& queue = a.queue();
  const Index n = a.cols();
  WeightedTriangle<W> found{queue.matrix(n, n), {}};
  queue.set_diagonal(found.gram, 0);
  const auto visit = [&](Source<W>& from, Index most_width) {
    for_strips<W>(from, most_width, [&](Index col, View<W> strip) {
      heartbeat();
      const Matrix<W> z = inner.weighted(strip);
      if (!entries) {
        found.squares.diagonal += inner.diagonal_squares(strip);
        return a.multiply_adjoint(z, found.gram.col_range(col, z.cols()));
      }
      queue.multiply(1, adjoint(entries->col_range(col, n - col)), z, 0,
                     found.gram.block(col, col, n - col, z.cols()));
    });
  };
  if (entries) {
    visit(*dense_source_of<W>(queue, *entries, {}), n / strips_of_triangle);
    found.squares.diagonal = inner.diagonal_squares(*entries);
  } else {
    visit(a, n);
  }
  CompensatedSum trace;
  for (Index j = 0; j < n; ++j) trace.add(std::real(found.gram(j, j)));
  found.squares.weighted = trace.value();
  return found;
}

/// Takes the span of R·X out of R, and returns R's coordinates in it. The second round takes out
/// what rounding has left of the first.
template <class W>
Matrix<W> deflate(View<W> rest, ConstView<W> x, const InnerProduct<W>& inner,
                  const std::function<void()>& heartbeat) {
  Queue<W>& queue = host_queue<W>();
  const Matrix<W> q = weighted_basis<W>(queue, product(queue, rest, x), [&](ConstView<W> y) {
    heartbeat();
    return inner.gram(y);
  });
  const Matrix<W> z = inner.weighted(q);
  Matrix<W> rows = queue.matrix(q.cols(), rest.cols());
  for (int round = 0; round < 2; ++round) {
    heartbeat();
    const Matrix<W> along = product(queue, adjoint(z), rest);
    heartbeat();
    queue.multiply(-1, q, along, 1, rest);
    round == 0 ? queue.copy(along, rows, 1) : add(queue, 1, along.transposed(), rows.transposed());
  }
  return rows;
}

template <class W>
Matrix<W> stacked(const std::vector<Matrix<W>>& blocks, Index least_rows) {
  Queue<W>& queue = host_queue<W>();
  Index rows = 0;
  for (const Matrix<W>& block : blocks) rows += block.rows();
  Matrix<W> all = queue.matrix(std::max(rows, least_rows), blocks.back().cols());
  queue.set_diagonal(all.rows_from(rows), 0);
  rows = 0;
  for (const Matrix<W>& block : blocks) {
    queue.copy(block, all.row_range(rows, block.rows()), 1);
    rows += block.rows();
  }
  return all;
}

}  // namespace

template <class W>
Coordinates<W> coordinates_by_root(Source<W>& s, InnerProduct<W>& inner,
                                   const std::function<void()>& heartbeat) {
  Queue<W>& queue = s.queue();
  const auto [f, remainder] = inner.factor();
  const bool is_formed = s.storage() == Storage::dense;
  Coordinates<W> found;
  if (is_formed) found.entries = queue.matrix(f.rows(), s.cols());
  CompensatedSum sum;
  for_strips<W>(s, s.cols(), [&, &f = f](Index col, View<W> strip) {
    heartbeat();
    const Matrix<W> part = is_formed
                               ? Matrix<W>(found.entries.col_range(col, strip.cols()), nullptr)
                               : queue.matrix(f.rows(), strip.cols());
    queue.multiply(1, f, strip, 0, part);
    sum.add(squares_of<W>(queue, part));
    found.squares.diagonal += inner.diagonal_squares(strip);
  });
  found.squares.weighted = sum.value();
  found.remainder = remainder;
  const Magnitude magnitude = magnitude_of(s, inner, sum.value());
  found.source = is_formed ? dense_source_of<W>(queue, found.entries, magnitude)
                           : std::make_shared<PremultipliedSource<W>>(f, s, magnitude);
  return found;
}

template <class W>
std::optional<Coordinates<W>> coordinates_by_search(Source<W>& s, const InnerProduct<W>& inner,
                                                    const NoiseGoal& goal,
                                                    const ValuesNeeded& needed, Options options,
                                                    double most_products) {
  Queue<W>& queue = s.queue();
  const auto affords = [&](Index rank) {
    most_products -=
        probe_count + 2 * sketch_width + products_per_value * static_cast<double>(rank);
    return most_products >= 0 && rank > 0 && rank < s.full_rank();
  };
  Index rank = options.rank.value_or(0);
  if (!affords(rank)) return std::nullopt;
  Coordinates<W> found;
  found.squares = inner.residual_squares(s, queue.matrix(s.rows(), 0), queue.matrix(0, s.cols()),
                                         [&] { options.progress({}); });
  found.noise = gram_rounding(inner, found.squares);
  if (!(found.noise < noisiest_search * found.squares.weighted)) return std::nullopt;
  const double norm = inner.norm(found.squares).lower;
  const Operator<W> gram{s.cols(), s.cols(), [&](ConstView<W> x, View<W> y) {
                           const Matrix<W> z = queue.matrix(s.rows(), x.cols());
                           s.multiply(x, z);
                           s.multiply_adjoint(inner.weighted(z), y);
                         }};
  while (true) {
    options.rank = rank;
    const SVD<W> leading = svd_of<W>(gram, options, {.wants_u = false});
    const Index wanted = leading.status == Status::cancelled ? 0 : needed(norm, leading.s);
    if (wanted > rank) {
      if (!affords(wanted)) return std::nullopt;
      rank = wanted;
      continue;
    }
    if (found.noise > goal(norm, leading.s)) return std::nullopt;
    std::vector<double> values = leading.s;
    for (double& value : values) value = std::sqrt(value);
    found.entries = leading.Vh;
    scale_columns<W>(queue, found.entries.transposed(), values);
    const double inside = squares_of<W>(queue, found.entries);
    found.outside = std::max(0.0, found.squares.weighted - inside);
    found.source = dense_source_of<W>(queue, found.entries, magnitude_of(s, inner, inside));
    return found;
  }
}

// The Cholesky factor of Sᴴ·W·S is a B, but has the noise of a Gram matrix. Where that is too much,
// the directions that stand clear of it are taken out of S, and what is left gets a Gram matrix of
// its own, whose noise is smaller in proportion.
template <class W>
Coordinates<W> coordinates_by_gram(Source<W>& s, const InnerProduct<W>& inner,
                                   const NoiseGoal& goal, Index least_rows,
                                   const std::function<void()>& heartbeat) {
  Queue<W>& queue = s.queue();
  std::optional<Matrix<const W>> entries = dense_entries(s);
  Matrix<W> rest;
  Coordinates<W> found;
  std::vector<Matrix<W>> blocks;
  std::vector<double> resolved;
  for (double earlier_noise = HUGE_VAL;; earlier_noise = found.noise) {
    const auto [gram, squares] = triangle_for(s, entries, inner, heartbeat);
    if (blocks.empty()) found.squares = squares;
    const double rounding = gram_rounding(inner, squares);
    const PivotedCholesky<W> cholesky(gram, rounding / static_cast<double>(s.cols()));
    const std::vector<double>& pivots = cholesky.pivots();
    const auto left = cholesky.remainder(std::ssize(pivots));
    InnerProduct<W>::require_semidefinite({-left.on_null_space, found.squares.diagonal});
    found.noise = rounding + std::max(left.trace, left.norm);

    const std::size_t earlier = resolved.size();
    resolved.insert(resolved.end(), pivots.begin(), pivots.end());
    const Index clear = cholesky.rank_above(clear_of_noise * found.noise);
    if (found.noise <= goal(inner.norm(found.squares).lower, resolved) || clear == 0 ||
        least_progress * found.noise > earlier_noise) {
      blocks.push_back(cholesky.root(std::ssize(pivots)));
      break;
    }
    if (blocks.empty()) {
      entries.reset();
      rest = queue.matrix(s.rows(), s.cols(), s.order());
      s.copy_block(0, 0, rest);
      entries.emplace(rest, rest.owner());
    }
    blocks.push_back(deflate<W>(rest, cholesky.right_inverse(clear), inner, heartbeat));
    resolved.resize(earlier + blocks.back().rows());
  }
  found.entries = stacked(blocks, least_rows);
  found.source = dense_source_of<W>(queue, found.entries,
                                    magnitude_of(s, inner, squares_of<W>(queue, found.entries)));
  return found;
}

#define LOWSPAN_COORDINATES(W)                                                                     \
  template Coordinates<W> coordinates_by_root(Source<W>&, InnerProduct<W>&,                        \
                                              const std::function<void()>&);                       \
  template std::optional<Coordinates<W>> coordinates_by_search(                                    \
      Source<W>&, const InnerProduct<W>&, const NoiseGoal&, const ValuesNeeded&, Options, double); \
  template Coordinates<W> coordinates_by_gram(                                                     \
      Source<W>&, const InnerProduct<W>&, const NoiseGoal&, Index, const std::function<void()>&)
LOWSPAN_COORDINATES(double);
LOWSPAN_COORDINATES(std::complex<double>);

}  // namespace lowspan::detail
