// POD with weights W. The SVD of D·A, where D² is W's diagonal, gives combinations of snapshots
// that nearly capture A; A is projected on them in W's inner product, and the projection is
// trimmed.

#include <algorithm>
#include <cmath>
#include <limits>

#include "backend/blocking.hpp"
#include "core/message.hpp"
#include "decompose/inner_product.hpp"
#include "decompose/svd.hpp"
#include "dense/thin_qr.hpp"
#include "input/open.hpp"
#include "lowspan/pca.hpp"
#include "range/margins.hpp"
#include "source/dense.hpp"
#include "source/striped.hpp"

namespace lowspan::detail {
namespace {

template <class T>
class WeightedPod {
 public:
  WeightedPod(Job<T>& job, const Input<T>& weights)
      : a_(job.source()),
        queue_(job.queue()),
        options_(job.options()),
        inner_(queue_, a_.row_axis(), job.features().kept, weights),
        magnitude_{a_.magnitude().scale * std::sqrt(inner_.scale()),
                   std::sqrt(inner_.residual_squares(a_, queue_.matrix(a_.rows(), 0),
                                                     queue_.matrix(0, a_.cols())))},
        target_(make_target(options_, magnitude_, a_.full_rank(), eps<T>,
                            underflow_of<T>(magnitude_, a_.full_rank()))),
        room_(std::max(0.0, target_.limit(magnitude_.norm) -
                                2 * margin::error_rounding * eps<T> * magnitude_.norm)) {}

  SVD<T> run() {
    find_basis();
    SVD<T> result = trimmed_projection();
    if (options_.residual_tol) iterate(result, *options_.residual_tol);
    const double error =
        std::sqrt(inner_.residual_squares(a_, times_values(result.U, result), result.Vh));
    const double slack = result.rank > 0 ? margin::error_rounding * eps<T> * magnitude_.norm : 0;
    // Snapshots that span fewer dimensions than a fixed rank have no more modes.
    if (!target_.tolerance && !cancelled_) target_.max_rank = result.rank;
    static_cast<Report&>(result) =
        make_report(target_, magnitude_, result.rank, {error, error + slack}, cancelled_);
    add_underflow<T>(result, target_, magnitude_,
                     std::vector<double>(result.s.begin(), result.s.end()), result.residuals);
    if (options_.residual_tol && result.residuals)
      require_residuals(result, *result.residuals, *options_.residual_tol, eps<T>);
    result.history = {{result.rank, result.error}};
    queue_.copy(result.U, result.U, std::sqrt(inner_.scale()));
    for (Real<T>& value : result.s) {
      value = static_cast<Real<T>>(value / magnitude_.scale);
      require(std::isfinite(value),
              "the weighted norm of the snapshots is beyond the range of their type; divide the "
              "weights by a constant first");
    }
    return result;
  }

 private:
  /// The options for D·A, with `share` of the tolerance.
  Options search_options(double share) const {
    Options search = options_;
    search.atol = search.variance = std::nullopt;
    search.max_rank = inner_.is_diagonal() ? target_.max_rank : 2 * target_.max_rank + 8;
    if (!target_.tolerance) search.rank = search.max_rank;
    if (target_.tolerance) search.rtol = magnitude_.norm > 0 ? share * room_ / magnitude_.norm : 1;
    if (options_.residual_tol && !inner_.is_diagonal()) search.residual_tol.reset();
    if (options_.progress) {
      search.progress = [this](Progress progress) {
        progress.error = progress.rel_error * magnitude_.norm / magnitude_.scale;
        return options_.progress(progress);
      };
    }
    return search;
  }

  void find_basis() {
    StripedSource<T> balanced(queue_, a_.row_axis(), a_.cols(), a_.order(),
                              a_.storage() == Storage::dense ? Storage::dense : Storage::streamed,
                              [this](Index row, Index col, View<T> out) {
                                a_.copy_block(row, col, out);
                                inner_.weigh_by_root(row, out);
                              });
    balanced.measure();
    // Only a basis with some room to spare can be trimmed to nearly the best modes.
    const double allowed = inner_.is_diagonal() ? room_ : 0.6 * room_;
    for (double share = inner_.is_diagonal() ? 1 : 0.4;; share /= 2) {
      const SVD<T> found = svd_of(balanced, search_options(share), {.wants_u = false});
      project_on(copy_of(queue_, adjoint(found.Vh)));
      outside_ = inner_.residual_squares(a_, basis_, projection_);
      cancelled_ = found.status == Status::cancelled;
      const bool missed =
          !found.converged && !(options_.residual_tol && found.status == Status::rounding_floor);
      if (!target_.tolerance || missed || outside_ <= square(allowed) || share < eps<T>) return;
    }
  }

  /// Makes the basis that of these combinations of snapshots.
  void project_on(ConstView<T> combinations) {
    const Matrix<T> combined = queue_.matrix(a_.rows(), combinations.cols());
    a_.multiply(combinations, combined);
    basis_ = inner_.orthonormalised(combined);
    const Matrix<T> ch = queue_.matrix(a_.cols(), basis_.cols());
    a_.multiply_adjoint(inner_.weighted(basis_), ch);
    projection_ = copy_of(queue_, adjoint(ch));
  }

  /// Subspace iteration in W's inner product, while it lowers the residuals. The search has
  /// converged for W's diagonal, so this is needed only for the rest of W.
  void iterate(SVD<T>& result, double tolerance) {
    double best = std::numeric_limits<double>::infinity();
    for (int idle = 0;;) {
      result.residuals = residuals(result);
      const double worst = result.rank > 0 ? std::ranges::max(*result.residuals) : 0;
      // Residuals may rise for a while before they fall, but not near the floor.
      idle = worst < 0.999 * best ? 0 : idle + 1;
      best = std::min(best, worst);
      const int patience = best < 100 * eps<T> ? 2 : 30;
      if (worst + margin::residual_rounding * eps<T> <= tolerance || idle >= patience || cancelled_)
        return;
      const Index width = basis_.cols();
      project_on(
          ThinQr<T>(queue_, a_.cols(), copy_of(queue_, adjoint(projection_)), false).q(0, width));
      result = trimmed_projection();
      if (options_.progress)
        cancelled_ = !options_.progress({width, width, result.error, result.rel_error});
    }
  }

  /// max(‖A·v − σ·u‖ in W's norm, ‖Aᴴ·W·u − σ·v‖) / σ₁ for each mode.
  std::vector<double> residuals(const SVD<T>& result) const {
    const Matrix<T> v = copy_of(queue_, adjoint(result.Vh));
    const Matrix<T> left = queue_.matrix(a_.rows(), result.rank);
    const Matrix<T> right = queue_.matrix(a_.cols(), result.rank);
    a_.multiply(v, left);
    a_.multiply_adjoint(inner_.weighted(result.U), right);
    add(queue_, -1, times_values(result.U, result), left);
    add(queue_, -1, times_values(v, result), right);
    std::vector<double> found = inner_.column_squares(left);
    const std::vector<double> others = column_squares<T>(queue_, right);
    for (Index j = 0; j < result.rank; ++j)
      found[j] = result.s[0] > 0 ? std::sqrt(std::max(found[j], others[j])) / result.s[0] : 0;
    return found;
  }

  Matrix<T> times_values(ConstView<T> x, const SVD<T>& result) const {
    Matrix<T> scaled = copy_of(queue_, x);
    scale_columns<T>(queue_, scaled, std::vector<double>(result.s.begin(), result.s.end()));
    return scaled;
  }

  SVD<T> trimmed_projection() {
    Options trim{.max_rank = target_.max_rank, .seed = options_.seed};
    if (!target_.tolerance) {
      trim.rank = target_.max_rank;
    } else if (*target_.tolerance >= 1) {
      trim.rank = 0;
    } else {
      trim.atol = std::sqrt(std::max(0.0, square(room_) - outside_));
    }
    DenseSource<T> projection(queue_, projection_.rows(), {projection_, nullptr}, false);
    if (options_.residual_tol) trim.residual_tol = *options_.residual_tol / 4;
    SVD<T> result = svd_of(projection, trim, {.wants_variances = true});
    result.U = product(queue_, basis_, result.U);
    return result;
  }

  Source<T>& a_;
  Queue<T>& queue_;
  Options options_;
  InnerProduct<T> inner_;
  Magnitude magnitude_;
  Target target_;
  double room_;
  /// A ≈ basis·projection, with a squared error of `outside_`.
  Matrix<T> basis_;
  Matrix<T> projection_;
  double outside_ = 0;
  bool cancelled_ = false;
};

}  // namespace

template <Scalar T>
SVD<T> pod(const Input<T>& snapshots, const Options& options) {
  SVD<T> result;
  run_call(options, [&] {
    Job<T> job(snapshots, options, nullptr, FeaturesAre::rows);
    result = svd_of(job);
  });
  return result;
}

template <Scalar T>
SVD<T> pod(const Input<T>& snapshots, const Input<T>& weights, const Options& options) {
  SVD<T> result;
  run_call(options, [&] {
    require(options.norm == Norm::frobenius, "pod with weights has no spectral norm");
    require(snapshots.device() == "cpu" && (options.device.empty() || options.device == "cpu"),
            "pod with weights runs on the CPU alone");
    require(storage_of(snapshots) != Storage::callbacks,
            "pod with weights needs the snapshots' entries, but they are an operator");
    Job<T> job(snapshots, options, nullptr, FeaturesAre::rows);
    result = delivered(job, WeightedPod<T>(job, weights).run());
  });
  return result;
}

#define LOWSPAN_POD(T)                                  \
  template SVD<T> pod(const Input<T>&, const Options&); \
  template SVD<T> pod(const Input<T>&, const Input<T>&, const Options&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_POD)

}  // namespace lowspan::detail
