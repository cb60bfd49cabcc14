#include "lowspan/pca.hpp"

#include <cmath>

#include "comm/collectives.hpp"
#include "core/message.hpp"
#include "decompose/svd.hpp"

namespace lowspan::detail {

template <Scalar T>
PCA<T> pca(const Input<T>& x, const Options& options, bool scores) {
  PCA<T> result;
  together(options.comm.get(), [&] {
    Job<T> job(x, options, nullptr, FeaturesAre::centred_columns);
    const double norm = job.source().magnitude().sure_norm() / job.source().magnitude().scale;
    const auto freedom =
        static_cast<double>(std::max<Index>(job.source().row_axis().size() - 1, 1));
    result.total_variance = square(norm / std::sqrt(freedom));
    require(result.total_variance <= std::numeric_limits<Real<T>>::max(),
            "the variance of X is beyond the range of its type; divide X by a constant first");
    static_cast<SVD<T>&>(result) = svd_of(job, {.wants_variances = true, .wants_u = scores});
    result.mean = job.features().mean;
    result.scale = job.features().scale;
    double kept = 0;
    for (const double value : result.s) kept = std::hypot(kept, value);
    // Rounding must not let the shares add up to more than 1.
    const double whole = std::max(norm, kept * (1 + eps<T>));
    for (const double value : result.s) {
      result.explained_variance.push_back(static_cast<Real<T>>(square(value / std::sqrt(freedom))));
      result.explained_variance_ratio.push_back(
          static_cast<Real<T>>(whole > 0 ? square(value / whole) : 0));
    }
  });
  return result;
}

#define LOWSPAN_PCA(T) template PCA<T> pca(const Input<T>&, const Options&, bool);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_PCA)

}  // namespace lowspan::detail
