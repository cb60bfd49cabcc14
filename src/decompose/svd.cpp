#include "decompose/svd.hpp"

#include <numeric>

#include "decompose/precision.hpp"
#include "dense/signs.hpp"
#include "job/agreement.hpp"
#include "source/adjoint.hpp"

namespace lowspan::detail {

template <class T>
SVD<T> svd_of(Source<T>& a, const Options& options, Request request) {
  const bool tall = counts_as_tall(a);
  AdjointSource<T> ah(a);
  Request turned = request;
  if (tall) std::swap(turned.wants_u, turned.wants_vh);
  const Leading<T> found = leading_triplets(tall ? ah : a, options, turned);
  if (request.chosen != nullptr) *request.chosen = found.method;
  const Matrix<T> u = tall ? found.triplets.v : found.triplets.u;
  const Matrix<T> v = tall ? found.triplets.u : found.triplets.v;
  if constexpr (is_complex<T>) a.queue().copy({v, true}, v, 1);
  SVD<T> result{found.report,
                request.wants_u ? u : a.queue().matrix(a.rows(), 0),
                {},
                {v.transposed(), v.owner()},
                found.residuals};
  for (const double value : found.triplets.values)
    result.s.push_back(static_cast<Real<T>>(value / a.magnitude().scale));
  return result;
}

template <class T>
SVD<T> svd_of(Job<T>& job, Request request) {
  return delivered(job, svd_of(job.source(), job.options(), request));
}

template <class T>
void fix_signs(const Job<T>& job, const SVD<T>& result, bool in_rows) {
  const Source<T>& a = job.source();
  const Target target = target_of(a, job.options());
  const View<T> v = result.Vh.transposed();
  fix_signs<T>(job.queue(), in_rows ? a.row_axis() : a.col_axis(), in_rows ? result.U : v,
               in_rows ? v : result.U, target.tolerance ? target.limit(1, 1) : 1);
}

template <class T>
SVD<T> delivered(Job<T>& job, SVD<T> result) {
  // Each process has decomposed the same small matrix, and must have got the same vectors.
  if (job.source().sharded()) {
    require_same(job.comm(), {{"the rounding of LAPACK, which shows in the sum of singular values,",
                               std::accumulate(result.s.begin(), result.s.end(), 0.0)}});
  }
  if (result.rank > 0 && !job.features().mean.empty())
    require_above_noise(result, job.source().magnitude(), result.s.back(), eps<T>);
  job.finish();
  result.U = job.deliver_left(result.U);
  result.Vh = job.deliver_right(result.Vh);
  result.mean = job.features().mean;
  result.kept = job.features().kept;
  return result;
}

template <class T>
SVD<T> svd_of(const Input<T>& a, const Options& options, Request request) {
  SVD<T> result;
  run_call(options, [&] {
    result = in_enough_precision(
        a, options, request,
        []<class P>(const Input<P>& x, const Options& with, const Request& asked) {
          Job<P> job(x, with);
          return svd_of(job, asked);
        });
  });
  return result;
}

template <Scalar T>
SVD<T> svd(const Input<T>& a, const Options& options) {
  return svd_of(a, options, {});
}

#define LOWSPAN_SVD(T)                                              \
  template SVD<T> svd_of(Source<T>&, const Options&, Request);      \
  template SVD<T> svd_of(Job<T>&, Request);                         \
  template SVD<T> svd_of(const Input<T>&, const Options&, Request); \
  template void fix_signs(const Job<T>&, const SVD<T>&, bool);      \
  template SVD<T> delivered(Job<T>&, SVD<T>);                       \
  template SVD<T> svd(const Input<T>&, const Options&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_SVD)

}  // namespace lowspan::detail
