#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "core/message.hpp"
#include "decompose/precision.hpp"
#include "job/job.hpp"
#include "lowspan/svd.hpp"
#include "range/probes.hpp"
#include "source/adjoint.hpp"
#include "triplets/leading.hpp"

namespace lowspan::detail {
namespace {

/// Estimates ‖A − Aᴴ‖. A skew part that is small against the tolerance is let through, and counted
/// in the error.
template <class T>
double checked_skew(Source<T>& a, const Options& options, double unit) {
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
  const Target target = target_of(a, options);
  const double tolerance = target.tolerance ? target.limit(norm, a.magnitude().sure_norm()) : norm;
  require(skew <= std::max(100 * unit * norm, std::min(tolerance, 1e-3 * norm)),
          "eigh needs a Hermitian matrix, but the norm of A - A^H is about ", skew / norm,
          " times that of A; use svd, or pass (A + A^H) / 2");
  return skew;
}

template <class T>
Eigh<T> eigh_of(const Input<T>& input, const Options& given, Request request) {
  Job<T> job(input, given);
  Source<T>& a = job.source();
  const Options& options = job.options();
  request.skew = checked_skew(a, options, entry_eps(input));
  // Whoever names a rank wants eigenvectors, which values within 0.1% would leave mixed.
  if (options.rank) request.default_residual_tol = sizeof(Real<T>) == 8 ? 1e-7 : 2e-6;
  // A is its own adjoint, and the one with contiguous columns is the faster to search.
  AdjointSource<T> ah(a);
  const bool flips =
      a.order() == Order::row_major && request.skew <= 8 * eps<T> * a.magnitude().norm;
  const Leading<T> found = leading_triplets(flips ? ah : a, options, request);
  job.finish();
  Eigh<T> result{found.report, {}, job.deliver(found.triplets.u), found.residuals};
  for (const double value : found.triplets.values)
    result.w.push_back(static_cast<Real<T>>(value / a.magnitude().scale));
  return result;
}

}  // namespace

template <Scalar T>
Eigh<T> eigh(const Input<T>& a, const Options& options) {
  require(!options.comm, "eigh does not take comm; use svd");
  require(options.missing == Missing::raise, "eigh cannot drop features; use svd");
  const Team team(options);
  return in_enough_precision(a, options, {.hermitian = true},
                             [](const auto&... arguments) { return eigh_of(arguments...); });
}

#define LOWSPAN_EIGH(T) template Eigh<T> eigh(const Input<T>&, const Options&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_EIGH)

}  // namespace lowspan::detail
