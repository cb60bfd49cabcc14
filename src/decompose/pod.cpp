// POD with weights W. The SVD of D·A, where D² is W's diagonal, gives combinations of snapshots
// that nearly capture A; A is projected on them in W's inner product, and the projection is
// trimmed.

#include <cmath>

#include "backend/blocking.hpp"
#include "comm/collectives.hpp"
#include "core/message.hpp"
#include "decompose/inner_product.hpp"
#include "decompose/svd.hpp"
#include "lapack/lapack.hpp"
#include "lowspan/pca.hpp"
#include "range/stopping_rule.hpp"
#include "source/dense.hpp"
#include "source/open.hpp"
#include "source/striped.hpp"

namespace lowspan::detail {
namespace {

/// What rounding may hide of a measured residual, in units of eps·‖A‖.
constexpr double margin = 4;

template <class T>
class WeightedPod {
 public:
  WeightedPod(Job<T>& job, const Input<T>& weights)
      : a_(job.source()),
        queue_(job.queue()),
        options_(job.options()),
        inner_(queue_, a_.row_axis(), weights, job.threads()),
        magnitude_{a_.magnitude().scale * std::sqrt(inner_.scale()),
                   std::sqrt(inner_.residual_squares(a_, queue_.matrix(a_.rows(), 0),
                                                     queue_.matrix(0, a_.cols())))},
        goal_(make_goal(options_, magnitude_, a_.full_rank())),
        room_(std::max(0.0, goal_.tolerance.value_or(0) - 2 * margin * eps<T> * magnitude_.norm)) {}

  SVD<T> run() {
    find_basis();
    SVD<T> result = trimmed_projection();
    result.U = product(queue_, basis_, result.U);
    const std::vector<double> s(result.s.begin(), result.s.end());
    const double error =
        std::sqrt(inner_.residual_squares(a_, scaled_columns<T>(result.U, s), result.Vh));
    const double slack = result.rank > 0 ? margin * eps<T> * magnitude_.norm : 0;
    // Snapshots that span fewer dimensions than a fixed rank have no more modes.
    if (!goal_.tolerance && !cancelled_) goal_.max_rank = result.rank;
    static_cast<Report&>(result) = make_report(
        {result.rank, {error, error + slack}, a_.full_rank(), cancelled_}, goal_, magnitude_);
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
    search.max_rank = inner_.is_diagonal() ? goal_.max_rank : 2 * goal_.max_rank + 8;
    if (!goal_.tolerance) search.rank = search.max_rank;
    if (goal_.tolerance) search.rtol = magnitude_.norm > 0 ? share * room_ / magnitude_.norm : 1;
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
      const Matrix<T> combined = queue_.matrix(a_.rows(), found.rank);
      a_.multiply(copy_of(queue_, adjoint(found.Vh)), combined);
      basis_ = inner_.orthonormalised(combined);
      const Matrix<T> ch = queue_.matrix(a_.cols(), basis_.cols());
      a_.multiply_adjoint(inner_.weighted(basis_), ch);
      projection_ = copy_of(queue_, adjoint(ch));
      outside_ = inner_.residual_squares(a_, basis_, projection_);
      cancelled_ = found.status == Status::cancelled;
      if (!goal_.tolerance || !found.converged || outside_ <= square(allowed) || share < eps<T>)
        return;
    }
  }

  SVD<T> trimmed_projection() {
    Options trim{.max_rank = goal_.max_rank, .seed = options_.seed, .threads = options_.threads};
    if (!goal_.tolerance) {
      trim.rank = goal_.max_rank;
    } else if (magnitude_.norm <= *goal_.tolerance) {
      trim.rank = 0;
    } else {
      trim.atol = std::sqrt(std::max(0.0, square(room_) - outside_));
    }
    DenseSource<T> projection(queue_, projection_.rows(), {projection_, nullptr}, false);
    return svd_of(projection, trim, {.wants_values = true});
  }

  Source<T>& a_;
  Queue<T>& queue_;
  Options options_;
  InnerProduct<T> inner_;
  Magnitude magnitude_;
  Goal goal_;
  double room_;
  /// A ≈ basis·projection, with a squared error of `outside_`.
  Matrix<T> basis_;
  Matrix<T> projection_;
  double outside_ = 0;
  bool cancelled_ = false;
};

}  // namespace

template <Scalar T>
SVD<T> pod(const Input<T>& snapshots, const Input<T>& weights, const Options& options) {
  SVD<T> result;
  together(options.comm.get(), [&] {
    require(options.norm == Norm::frobenius, "pod with weights has no spectral norm");
    require(snapshots.device() == "cpu" && (options.device.empty() || options.device == "cpu"),
            "pod with weights runs on the CPU alone");
    require(storage_of(snapshots) != Storage::callbacks,
            "pod with weights needs the snapshots' entries, but they are an operator");
    const lapack::SerialScope serial;
    Job<T> job(snapshots, options);
    result = WeightedPod<T>(job, weights).run();
    job.finish();
  });
  return result;
}

#define LOWSPAN_POD(T) template SVD<T> pod(const Input<T>&, const Input<T>&, const Options&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_POD)

}  // namespace lowspan::detail
