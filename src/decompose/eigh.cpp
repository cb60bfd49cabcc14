#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/message.hpp"
#include "decompose/job.hpp"
#include "decompose/subspace_search.hpp"
#include "decompose/svd.hpp"
#include "source/sweeps.hpp"

namespace lowspan::detail {
namespace {

/// A skew part that is small against the tolerance is let through, and counted in the error.
template <class T>
void require_hermitian(Source<T>& a, const Options& options) {
  require(a.rows() == a.cols(), "eigh needs a square matrix, but A is ", a.rows(), " x ", a.cols());
  Queue<T>& queue = a.queue();
  const Matrix<T> probes = make_probes(queue, a.cols(), options.seed);
  const Matrix<T> forward = queue.matrix(a.rows(), probes.cols());
  const Matrix<T> backward = queue.matrix(a.rows(), probes.cols());
  a.multiply(probes, forward);
  a.multiply_adjoint(probes, backward);
  add(queue, -1, backward, forward);
  const double skew = std::sqrt(squares_of(queue, forward)) / probe_gain;
  const double norm = a.magnitude().norm;
  const double tolerance = make_goal(options, a.magnitude(), 0).tolerance.value_or(norm);
  require(skew <= std::max(100 * eps<T> * norm, std::min(tolerance, 1e-3 * norm)),
          "eigh needs a Hermitian matrix, but the norm of A - A^H is about ", skew / norm,
          " times that of A; use svd, or pass (A + A^H) / 2");
}

/// The eigenpairs of the Hermitian part M of Qᴴ·A·Q, by decreasing magnitude.
template <class T>
struct Projected {
  std::vector<double> values;
  std::vector<double> squares;
  Matrix<Wide<T>> vectors;
  /// ‖B − M·Qᴴ‖²: what projecting A from the right as well loses.
  double lost = 0;

  double dropped(Index rank) const {
    return lost + std::accumulate(squares.rbegin(), squares.rend() - rank, 0.0);
  }
};

template <class T>
Projected<T> project(SubspaceSearch<T>& search, int threads) {
  Source<T>& b = search.rows();
  Queue<T>& queue = b.queue();
  const Index order = search.size();
  const Matrix<T> q = search.whole() ? Matrix<T>() : search.basis();
  const Matrix<T> bq = queue.matrix(order, order);
  search.whole() ? b.copy_block(0, 0, bq) : b.multiply(q, bq);

  Projected<T> result{.values = {}, .squares = {}, .vectors = host_matrix<Wide<T>>(order, order)};
  const Matrix<Wide<T>> m = converted<Wide<T>>(to_host(queue, bq));
  for (Index j = 0; j < order; ++j) {
    for (Index i = j; i < order; ++i) {
      const Wide<T> mean = (m(i, j) + conj_if(true, m(j, i))) / 2.0;
      result.lost += (i == j ? 1 : 2) * std::norm(m(i, j) - mean);
      m(j, i) = conj_if(true, mean);
      m(i, j) = mean;
    }
  }
  if (!search.whole())
    result.lost = Sweeps<T>::residual_squares(b, to_device(queue, m), adjoint(q));

  std::vector<double> increasing(order);
  lapack::Routines<Wide<T>>::eigh(m, increasing, threads);
  for (Index low = 0, high = order - 1, j = 0; j < order; ++j) {
    const Index pick = -increasing[low] > increasing[high] ? low++ : high--;
    result.values.push_back(increasing[pick]);
    result.squares.push_back(square(increasing[pick]));
    std::copy_n(&m(0, pick), order, &result.vectors(0, j));
  }
  return result;
}

/// Whether the eigenvalues capture nearly as much as the singular values of the same basis. They
/// lag while it mixes eigenvectors of opposite sign.
template <class T>
bool keeps_up(SubspaceSearch<T>& search, const Projected<T>& projected) {
  const std::vector<double>& squares = search.row_svd().squares();
  const Index rank = search.choose_rank(squares);
  if (rank == 0) return true;
  double lag = 0;
  for (Index j = 0; j < rank; ++j) lag += squares[j] - projected.squares[j];
  const double noise = 30 * eps<T> * squares[0];
  return lag <= std::max(0.005 * static_cast<double>(rank), 0.01) * squares[rank - 1] + noise;
}

template <class T>
Eigh<T> eigh_of(Source<T>& a, const Options& options, int threads) {
  const lapack::SerialScope serial;
  require_hermitian(a, options);
  SubspaceSearch<T> search(a, options);
  Eigh<T> result;
  while (true) {
    search.settle();
    Projected<T> projected = project(search, threads);
    search.squares_with({projected.lost});
    const Index rank = search.choose_rank(projected.squares, projected.lost);
    const Dropped dropped{projected.dropped(rank)};
    const bool lagging =
        !search.whole() && (!keeps_up(search, projected) || search.misses(0, {projected.lost}));
    if (lagging && search.widen()) continue;

    const ConstView<Wide<T>> z = projected.vectors.col_range(0, rank);
    result.V = search.lift(z);
    const auto left = [&] { return search.lift(scaled_columns(z, projected.values)); };
    if (!search.conclude(dropped, left, adjoint(result.V), result)) continue;
    for (Index j = 0; j < rank; ++j) {
      result.w.push_back(static_cast<Real<T>>(projected.values[j] / a.magnitude().scale));
    }
    return result;
  }
}

}  // namespace

template <Scalar T>
Eigh<T> eigh(const Input<T>& a, const Options& options) {
  require(!options.comm, "eigh does not take comm; use svd");
  Job<T> job(a, options);
  Eigh<T> result = eigh_of(job.source(), job.options(), job.threads());
  job.finish();
  result.V = job.deliver(result.V);
  return result;
}

#define LOWSPAN_EIGH(T) template Eigh<T> eigh(const Input<T>&, const Options&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_EIGH)

}  // namespace lowspan::detail
