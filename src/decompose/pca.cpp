#include "lowspan/pca.hpp"

#include <limits>

#include "core/message.hpp"
#include "decompose/precision.hpp"
#include "decompose/svd.hpp"
#include "decompose/variances.hpp"

namespace lowspan::detail {

namespace {

template <class T>
PCA<T> pca_of(const Input<T>& x, const Options& options, const Request& request) {
  Job<T> job(x, options, nullptr, FeaturesAre::centred_columns);
  const double norm = job.source().magnitude().sure_norm() / job.source().magnitude().scale;
  const Index rows = job.source().row_axis().size();
  require(variance_of(norm, rows) <= std::numeric_limits<Real<T>>::max(),
          "the variance of X is beyond the range of its type; divide X by a constant first");
  const SVD<T> found = svd_of(job.source(), job.options(), request);
  fix_signs(job, found, false);
  PCA<T> result;
  static_cast<SVD<T>&>(result) = delivered(job, found);
  result.scale = job.features().scale;
  set_variances(result, norm, rows, entry_eps(x));
  return result;
}

}  // namespace

template <Scalar T>
PCA<T> pca(const Input<T>& x, const Options& options, bool scores) {
  PCA<T> result;
  run_call(options, [&] {
    result = in_enough_precision(x, options, {.wants_variances = true, .wants_u = scores},
                                 [](const auto&... arguments) { return pca_of(arguments...); });
  });
  return result;
}

#define LOWSPAN_PCA(T) template PCA<T> pca(const Input<T>&, const Options&, bool);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_PCA)

}  // namespace lowspan::detail
