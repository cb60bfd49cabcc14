// A vector of weights is a scaling D of the rows by its roots, which the job applies as it reads
// them.

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "core/message.hpp"
#include "decompose/modes.hpp"
#include "decompose/pod.hpp"
#include "decompose/svd.hpp"
#include "dense/scale_rows.hpp"
#include "passes/sweeps.hpp"
#include "range/margins.hpp"

namespace lowspan::detail {
namespace {

/// A weight such as cos(90°) may have been rounded to this far below 0, relative to the largest.
constexpr double rounded_below_zero = 4 * eps<float>;
/// An entry of U may be wrong by eps however small it is, and dividing by a root amplifies that.
/// The modes are found in that way only if no root is below this round share of the largest.
constexpr double least_divisor = 1e-3;
/// The gain of the last step is subtracted from the squared error up to this share of it, which
/// raises the error's drift by a ninth at most. Beyond it the error is measured.
constexpr double largest_subtracted_gain = 0.1;

/// The roots of the weights, times a power of two that brings the largest just below 1.
struct Roots {
  std::vector<double> values;
  double unit = 1;
};

/// Which weights matter is known only once rows have been dropped, so a bad one counts as 0 here.
template <class T>
Roots roots_of(ConstView<Wide<T>> weights, Communicator* comm) {
  Roots roots{std::vector<double>(weights.rows())};
  double largest = 0;
  for (Index i = 0; i < weights.rows(); ++i) {
    const double weight = std::real(weights(i, 0));
    roots.values[i] = weight > 0 && std::isfinite(weight) ? std::sqrt(weight) : 0;
    largest = std::max(largest, roots.values[i]);
  }
  largest = Axis(comm, weights.rows()).sum(largest);
  if (largest > 0) roots.unit = std::ldexp(1.0, -1 - std::ilogb(largest));
  // A factor of the entries' own precision is applied faster. Rounding it changes each norm by a
  // share of at most eps / 2.
  for (double& root : roots.values) {
    root *= roots.unit;
    if (root >= std::numeric_limits<Real<T>>::min()) root = static_cast<Real<T>>(root);
  }
  return roots;
}

/// The job for D·S. Entries that weighting would leave subnormal lose their digits, so they are
/// read again with the source's scale among the factors.
template <class T>
Job<T> open_weighted(const Input<T>& snapshots, const Options& options, Roots roots) {
  {
    Job<T> job(snapshots, options, nullptr, FeaturesAre::rows, roots.values);
    const Magnitude found = job.source().magnitude();
    if (job.source().storage() == Storage::callbacks || found.scale <= 1 ||
        found.scale * std::numeric_limits<Real<T>>::min() <= eps<T> * found.norm) {
      job.source().note_scale(roots.unit);
      return job;
    }
    roots.unit *= found.scale;
    for (double& root : roots.values) root *= found.scale;
  }
  Job<T> job(snapshots, options, nullptr, FeaturesAre::rows, roots.values);
  job.source().note_scale(roots.unit);
  return job;
}

template <class T>
class DiagonalPod {
 public:
  DiagonalPod(const Input<T>& snapshots, ConstView<Wide<T>> weights, const Options& options)
      : snapshots_(snapshots),
        roots_(roots_of<T>(weights, options.comm.get())),
        job_(open_weighted(snapshots, options, roots_)),
        a_(job_.source()),
        queue_(job_.queue()) {
    keep_rows(weights);
  }

  SVD<T> run(const Request& request) {
    SVD<T> result;
    if (counts_as_tall(a_) && !has_root_below(least_divisor)) {
      result = svd_of(a_, job_.options(), request);
      scale_rows(queue_, result.U, inverse_roots(roots_.unit));
    } else {
      result = by_combining_snapshots(request);
    }
    fix_signs(job_, result, true);
    return delivered(job_, result);
  }

 private:
  /// Takes out the roots of dropped rows, and checks the weights of the others.
  void keep_rows(ConstView<Wide<T>> weights) {
    const std::vector<bool>& kept = job_.features().kept;
    std::vector<double> roots;
    for (Index i = 0; i < weights.rows(); ++i) {
      if (kept.empty() || kept[i]) roots.push_back(roots_.values[i]);
    }
    roots_.values = std::move(roots);
    largest_ = a_.row_axis().sum(roots_.values.empty() ? 0 : std::ranges::max(roots_.values));
    const double lowest = -rounded_below_zero * square(largest_ / roots_.unit);
    const Index offset = kept.empty() ? a_.row_axis().offset() : 0;
    for (Index i = 0; i < weights.rows(); ++i) {
      const Wide<T> weight = weights(i, 0);
      const double real = std::real(weight);
      if (real >= lowest && std::isfinite(real) && std::imag(weight) == 0) continue;
      require(!kept.empty() && !kept[i], "weight ", offset + i, " is ", weight,
              ", but must be real, finite and not negative");
    }
  }

  bool has_root_below(double share) const {
    return a_.row_axis().any(
        std::ranges::any_of(roots_.values, [&](double root) { return root <= share * largest_; }));
  }

  std::vector<double> inverse_roots(double factor) const {
    std::vector<double> inverses = roots_.values;
    for (double& root : inverses) root = factor / root;
    return inverses;
  }

  Matrix<T> weighted(ConstView<T> y) const {
    Matrix<T> z = copy_of(queue_, y);
    scale_rows(queue_, z, roots_.values);
    return z;
  }

  /// The snapshots without their weights, which must not change the entries that `a_` reads.
  Job<T> open_unweighted() const {
    InputParts<T> parts = parts_of(snapshots_);
    parts.writable = parts.disposable = false;
    Options options = job_.options();
    options.timeline = nullptr;
    return {input_of(std::move(parts)), options, nullptr, FeaturesAre::rows};
  }

  /// The Y = S·V for which `weighted(Y)` is A·V.
  Matrix<T> combinations(ConstView<T> v, const std::optional<Job<T>>& unweighted) const {
    Matrix<T> y = queue_.matrix(a_.rows(), v.cols());
    if (!unweighted) {
      a_.multiply(v, y);
      scale_rows(queue_, y, inverse_roots(1));
      return y;
    }
    Source<T>& s = unweighted->source();
    queue_.synchronize();
    s.multiply(v, y);
    s.queue().synchronize();
    const double factor = a_.magnitude().scale / roots_.unit / s.magnitude().scale;
    if (factor != 1) queue_.copy(y, y, factor);
    return y;
  }

  Matrix<Wide<T>> gram(ConstView<T> y) const {
    const Matrix<T> z = weighted(y);
    const Matrix<T> lower = queue_.matrix(z.cols(), z.cols());
    queue_.set_diagonal(lower, 0);
    queue_.lower_gram(adjoint(z), 0, lower);
    Matrix<Wide<T>> g = converted<Wide<T>>(on_host(queue_, lower));
    // The diagonal becomes the values, so it is summed in double precision.
    const std::vector<double> squares = column_squares<T>(queue_, z);
    for (Index j = 0; j < z.cols(); ++j) g(j, j) = squares[j];
    a_.row_axis().template sum_on_host<Wide<T>>(g);
    return g;
  }

  SVD<T> by_combining_snapshots(Request request) {
    const Options& options = job_.options();
    const Magnitude magnitude = a_.magnitude();
    // Rows of no weight are not in A at all, so they have not been checked either.
    const std::optional<Job<T>> unweighted =
        has_root_below(eps<T>) ? std::optional(open_unweighted()) : std::nullopt;
    const bool is_wide = !counts_as_tall(a_);
    request.wants_u = is_wide;
    SVD<T> result = svd_of(a_, with_room_for_mixing(options, eps<T>), request);
    std::vector<double> values(result.s.begin(), result.s.end());
    for (double& value : values) value *= magnitude.scale;
    // A value that is only rounding would divide those rows by next to nothing.
    const double noise = margin::assumed_rounding * eps<T> * magnitude.norm;
    if (unweighted && options.rank) values.resize(rank_above(values, noise));
    const Index count = std::ssize(values);

    const Matrix<T> v = copy_of(queue_, adjoint(result.Vh.row_range(0, count)));
    const Matrix<T> y = combinations(v, unweighted);
    double gain = 0;
    if (is_wide) {
      const View<T> difference = result.U.col_range(0, count);
      scale_columns<T>(queue_, difference, values);
      add(queue_, -1, weighted(y), difference);
      gain = a_.row_axis().sum(squares_of<T>(queue_, difference));
    }
    const Triplets<T> modes =
        weighted_triplets<T>(queue_, y, v, [this](ConstView<T> x) { return gram(x); }, eps<T>);
    update_report(result, modes, gain);
    queue_.copy(modes.u, modes.u, roots_.unit);
    if constexpr (is_complex<T>) queue_.copy({modes.v, true}, modes.v, 1);
    result.U = modes.u;
    result.Vh = {modes.v.transposed(), modes.v.owner()};
    result.s.clear();
    for (const double value : modes.values)
      result.s.push_back(static_cast<Real<T>>(value / magnitude.scale));
    return result;
  }

  /// Makes the driver's report that of the modes, whose squared error is lower by `gain`.
  void update_report(SVD<T>& result, const Triplets<T>& modes, double gain) const {
    const Options& options = job_.options();
    const Magnitude magnitude = a_.magnitude();
    const Index rank = std::ssize(modes.values);
    const double unit = eps<T> * magnitude.norm;
    const double before = result.error * magnitude.scale;
    double error = before;
    bool is_measured = false;
    if (result.error_is_bound) {
      for (Index j = rank; j < result.rank; ++j) error += result.s[j] * magnitude.scale;
    } else if (rank == result.rank && gain <= largest_subtracted_gain * square(before) &&
               before > margin::rounding_shows * unit) {
      error = std::sqrt(square(before) - gain);
    } else {
      const Matrix<T> left = weighted(modes.u);
      scale_columns<T>(queue_, left, modes.values);
      error = std::sqrt(Sweeps<T>::residual_squares(a_, left, adjoint(modes.v)));
      is_measured = true;
    }
    const Target target = target_of(a_, options);
    const double limit = target.limit(magnitude.norm, rank > 0 ? modes.values[0] : 0);
    if (result.converged && target.tolerance && error > before &&
        error + margin::least_rounding * unit > limit) {
      result.converged = false;
      result.status = Status::rounding_floor;
    }
    result.rank = rank;
    result.error = error / magnitude.scale;
    if (!result.error_is_bound && magnitude.norm > 0) {
      result.rel_error = error / magnitude.norm;
    } else if (before > 0) {
      result.rel_error *= error / before;
    }
    if (options.residual_tol) {
      result.residuals =
          residuals_of<T>(a_, {weighted(modes.u), modes.values, modes.v}, rank, false);
    }
    if (is_measured) add_underflow<T>(result, target, magnitude, modes.values, result.residuals);
    if (options.residual_tol)
      require_residuals(result, *result.residuals, *options.residual_tol, eps<T>);
  }

  const Input<T>& snapshots_;
  Roots roots_;
  Job<T> job_;
  /// D·S, less the dropped rows.
  Source<T>& a_;
  Queue<T>& queue_;
  /// The largest root, or on several processes the sum of theirs.
  double largest_ = 0;
};

}  // namespace

template <class T>
SVD<T> pod_with_diagonal(const Input<T>& snapshots, ConstView<Wide<T>> weights,
                         const Options& options, const Request& request) {
  return DiagonalPod<T>(snapshots, weights, options).run(request);
}

#define LOWSPAN_POD_DIAGONAL(T)                                                          \
  template SVD<T> pod_with_diagonal(const Input<T>&, ConstView<Wide<T>>, const Options&, \
                                    const Request&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_POD_DIAGONAL)

}  // namespace lowspan::detail
