#include "decompose/svd.hpp"

#include <cmath>
#include <numeric>

#include "comm/collectives.hpp"
#include "decompose/agreement.hpp"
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

/// The SVD of B cut at `rank`, or nothing if the method in use is too coarse for that. Unless
/// `wants_v`, V has no rows where the values and the error can be had without it.
template <class T>
std::optional<Trimmed<T>> cut_at(SubspaceSearch<T>& search, Index rank, bool wants_v) {
  RowSvd<T>& svd = search.row_svd();
  if (!svd.resolves(rank)) return std::nullopt;
  const double tail = std::accumulate(svd.squares().rbegin(), svd.squares().rend() - rank, 0.0);
  const Dropped rough{tail, svd.tail_drift(rank)};
  if (!wants_v && !search.needs_factors(rough) &&
      rough.drift <= drift_share * search.squares_with(rough)) {
    RightFactor<T> values{{}, search.rows().queue().matrix(0, rank)};
    for (Index j = 0; j < rank; ++j) values.s.push_back(std::sqrt(svd.squares()[j]));
    return Trimmed<T>{svd.left().col_range(0, rank), values, rough};
  }
  auto right = svd.right(rank);
  if (!right) return std::nullopt;
  Trimmed<T> cut{svd.left().col_range(0, rank), *right, {tail + right->defect, rough.drift}};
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
Trimmed<T> trim(SubspaceSearch<T>& search, bool wants_v) {
  Index least = 0;
  double extra = 0;
  while (true) {
    const std::vector<double>& squares = search.row_svd().squares();
    const Index rank = std::max(least, search.choose_rank(squares, extra));
    const auto cut = cut_at(search, rank, wants_v);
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
SVD<T> svd_of_wide(Source<T>& a, const Options& options, bool wants_values, bool wants_v) {
  SubspaceSearch<T> search(a, options, wants_values);
  SVD<T> result;
  while (true) {
    search.settle();
    const Trimmed<T> cut = trim(search, wants_v);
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

// The reflectors go on the shorter side, or else on the contiguous or unsharded one.
template <class T>
SVD<T> svd_of(Source<T>& a, const Options& options, SvdSettings settings) {
  const lapack::SerialScope serial;
  const bool square = a.row_axis().size() == a.col_axis().size();
  const bool tall = square ? a.sharded() || a.order() == Order::row_major : a.is_tall();
  AdjointSource<T> ah(a);
  SVD<T> result =
      svd_of_wide(tall ? ah : a, options, settings.wants_values, settings.wants_u || !tall);
  if (tall) std::swap(result.U, result.Vh);
  if (!settings.wants_u) result.U = a.queue().matrix(a.rows(), 0);
  if constexpr (is_complex<T>) a.queue().copy({result.Vh, true}, result.Vh, 1);
  result.Vh = {result.Vh.transposed(), result.Vh.owner()};
  return result;
}

template <class T>
SVD<T> svd_of(Job<T>& job, SvdSettings settings) {
  SVD<T> result = svd_of(job.source(), job.options(), settings);
  // Each process has decomposed the same small matrix, and must have got the same vectors.
  if (job.source().sharded()) {
    require_same(job.comm(), {{"the rounding of LAPACK, which shows in the sum of singular values,",
                               std::accumulate(result.s.begin(), result.s.end(), 0.0)}});
  }
  job.finish();
  result.U = job.deliver(result.U);
  result.Vh = job.deliver(result.Vh);
  return result;
}

template <Scalar T>
SVD<T> svd(const Input<T>& a, const Options& options) {
  SVD<T> result;
  together(options.comm.get(), [&] {
    Job<T> job(a, options);
    result = svd_of(job);
  });
  return result;
}

#define LOWSPAN_SVD(T)                                             \
  template SVD<T> svd_of(Source<T>&, const Options&, SvdSettings); \
  template SVD<T> svd_of(Job<T>&, SvdSettings);                    \
  template SVD<T> svd(const Input<T>&, const Options&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_SVD)

}  // namespace lowspan::detail
