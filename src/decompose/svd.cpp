#include "decompose/svd.hpp"

#include <cmath>
#include <numeric>

#include "decompose/job.hpp"
#include "decompose/subspace_search.hpp"
#include "source/adjoint.hpp"
#include "source/sweeps.hpp"

namespace lowspan::detail {
namespace {

/// B ≈ Z·diag(s)·Vᴴ.
template <class T>
struct Trimmed {
  ConstView<Wide<T>> z;
  RightFactor<T> right;
  Dropped dropped;
};

/// The SVD of B cut at `rank`, or nothing if the method in use is too coarse for that.
template <class T>
std::optional<Trimmed<T>> cut_at(SubspaceSearch<T>& search, Index rank) {
  RowSvd<T>& svd = search.row_svd();
  auto right = svd.resolves(rank) ? svd.right(rank) : std::nullopt;
  if (!right) return std::nullopt;
  const double tail = std::accumulate(svd.squares().rbegin(), svd.squares().rend() - rank, 0.0);
  Trimmed<T> cut{
      svd.left().col_range(0, rank), *right, {tail + right->defect, svd.tail_drift(rank)}};
  if (cut.dropped.drift > drift_share * search.squares_with(cut.dropped)) {
    const Matrix<T> zs = to_device(search.rows().queue(), scaled_columns(cut.z, right->s));
    cut.dropped = {Sweeps<T>::residual_squares(search.rows(), zs, adjoint(right->v))};
    // A tail that is mostly the Gram matrix's own error is not the one to return.
    if (std::abs(cut.dropped.squares - tail) > 0.1 * search.squares_with(cut.dropped))
      return std::nullopt;
  }
  const double negligible = square(8 * eps<T> * search.rows().magnitude().norm);
  if (right->defect > std::max(1e-6 * search.squares_with(cut.dropped), negligible))
    return std::nullopt;
  return cut;
}

template <class T>
Trimmed<T> trim(SubspaceSearch<T>& search) {
  Index least = 0;
  double extra = 0;
  while (true) {
    const std::vector<double>& squares = search.row_svd().squares();
    const Index rank = std::max(least, search.choose_rank(squares, extra));
    const auto cut = cut_at(search, rank);
    if (!cut) {
      search.distrust_gram();
      least = 0;
      extra = 0;
      continue;
    }
    if (!search.misses(rank, cut->dropped)) return *cut;
    least = rank + 1;
    extra = cut->dropped.squares + cut->dropped.drift -
            std::accumulate(squares.rbegin(), squares.rend() - rank, 0.0);
  }
}

/// For a source that is not taller than wide. Vh comes back as its adjoint, V.
template <class T>
SVD<T> svd_of_wide(Source<T>& a, const Options& options, int threads) {
  SubspaceSearch<T> search(a, options, threads);
  SVD<T> result;
  while (true) {
    search.settle();
    const Trimmed<T> cut = trim(search);
    const auto left = [&] { return search.lift(scaled_columns(cut.z, cut.right.s)); };
    if (!search.conclude(cut.dropped, left, adjoint(cut.right.v), result)) continue;
    result.U = search.lift(cut.z);
    for (const double value : cut.right.s) {
      result.s.push_back(static_cast<Real<T>>(value / a.magnitude().scale));
    }
    result.Vh = cut.right.v;
    return result;
  }
}

}  // namespace

// The reflectors go on the shorter side, or else on the contiguous one.
template <class T>
SVD<T> svd_of(Source<T>& a, const Options& options, int threads) {
  const lapack::SerialScope serial;
  const bool tall = a.rows() == a.cols() ? a.order() == Order::row_major : a.rows() > a.cols();
  AdjointSource<T> ah(a);
  SVD<T> result = svd_of_wide(tall ? ah : a, options, threads);
  if (tall) std::swap(result.U, result.Vh);
  if constexpr (is_complex<T>) a.queue().copy({result.Vh, true}, result.Vh, 1);
  result.Vh = {result.Vh.transposed(), result.Vh.owner()};
  return result;
}

template <Scalar T>
SVD<T> svd(const Input<T>& a, const Options& options) {
  Job<T> job(a, options);
  SVD<T> result = svd_of(job.source(), options, job.threads());
  job.finish();
  result.U = job.deliver(result.U);
  result.Vh = job.deliver(result.Vh);
  return result;
}

#define LOWSPAN_SVD(T)                                     \
  template SVD<T> svd_of(Source<T>&, const Options&, int); \
  template SVD<T> svd(const Input<T>&, const Options&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_SVD)

}  // namespace lowspan::detail
