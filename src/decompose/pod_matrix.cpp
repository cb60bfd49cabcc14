// With a matrix of weights, the driver factors the snapshots' coordinates. Everything is in double
// precision until the factors are rounded, and the report is that of the rounded factors.

#include <algorithm>
#include <cmath>
#include <numeric>

#include "backend/blocking.hpp"
#include "core/message.hpp"
#include "decompose/coordinates.hpp"
#include "decompose/modes.hpp"
#include "decompose/pod.hpp"
#include "decompose/svd.hpp"
#include "dense/signs.hpp"
#include "input/widened.hpp"
#include "range/margins.hpp"

namespace lowspan::detail {
namespace {

/// Weights up to the first order are factored in about a millisecond, and so always. Sparse ones
/// and operators up to the second, whose dense form has 128 MB, are where their products leave
/// doubt.
constexpr Index always_factored = 256;
constexpr Index factored_in_need = 4096;
/// A pivot may exceed the squared value that it stands for. This is a round allowance for that.
constexpr double pivot_excess = 20;
/// An error that is known to half of the promised 1%, or to half of the promised 20 eps·‖S‖, is
/// reported as it is, and any other as a bound. A value that is known as well counts as resolved.
constexpr double known_share = 5e-3, known_units = 10;
/// A mode has to be this many times longer than its own rounding errors.
constexpr double least_mode_length = 4;
/// A search whose rounded factors miss the tolerance is repeated, with room for this multiple of
/// what they have added to its squared error. Both are round figures.
constexpr double spare_room = 1.25;
constexpr int most_searches = 4;
/// A search on Sᴴ·W·S may take this share of the multiply-adds of a full basis. Its narrow products
/// are slower, and under a tolerance it may come to nothing.
constexpr double share_for_search = 0.5;
/// Under a tolerance it starts with this rank, and doubles it until the last fifth of its values,
/// which are the least accurate, are not needed.
constexpr Index first_search_rank = 32;
constexpr double spare_values = 0.2;
/// A residual of Sᴴ·W·S counts σ₁ / σ times in a mode's, for which this is a round allowance.
constexpr double residual_share = 0.01;

template <class T>
class MatrixPod {
 public:
  using W = Wide<T>;

  MatrixPod(Job<W>& job, const Input<W>& weights, double weights_eps)
      : s_(job.source()),
        queue_(job.queue()),
        options_(job.options()),
        inner_(queue_, weights, weights_eps, job.features().kept),
        scale_(s_.magnitude().scale * std::sqrt(inner_.scale())),
        last_{0, target_for({}).max_rank, HUGE_VAL, 1} {}

  /// The factors are in double precision, but have been rounded to T.
  SVD<W> run() {
    const std::function<void()> beat = [this] { heartbeat(); };
    const NoiseGoal goal = [this](double norm, std::span<const double> squares) {
      return noise_goal(norm, squares);
    };
    // These are multiply-adds. A pivoted Cholesky factorization runs at half the rate of a product.
    const auto m = static_cast<double>(s_.rows());
    const auto n = static_cast<double>(s_.cols());
    const double by_weights =
        inner_.matrix().storage() == Storage::callbacks ? m : inner_.matrix().entries();
    const double by_root = m * m * (m / 3 + n);
    const double by_gram = n * (by_weights + s_.entries() / 2 + n * n / 3);
    if (s_.rows() <= always_factored || n == 0) return from(coordinates_by_root(s_, inner_, beat));

    // The search first needs the norm, which takes a product of the weights with each snapshot.
    const double for_search = share_for_search * std::min(by_root, by_gram) - n * by_weights;
    if (const auto b = searched(goal, for_search / (by_weights + 2 * s_.entries()))) {
      SVD<W> result = from(*b);
      if (!in_doubt_ || cancelled_) return result;
    }
    if (by_gram < by_root) {
      SVD<W> result = from(coordinates_by_gram(s_, inner_, goal, target_for({}).min_rank, beat));
      const bool may_factor =
          inner_.matrix().storage() == Storage::dense || inner_.order() <= factored_in_need;
      if (!in_doubt_ || !may_factor || cancelled_) return result;
    }
    return from(coordinates_by_root(s_, inner_, beat));
  }

 private:
  std::optional<Coordinates<W>> searched(const NoiseGoal& goal, double most_products) {
    const Index most = target_for({}).max_rank;
    Options options{
        .rank = options_.rank ? most : std::min(most, first_search_rank),
        .sampling = options_.sampling,
        .power_iters = options_.power_iters,
        .block_size = options_.block_size,
        .seed = options_.seed,
        .progress = [this](const Progress& /*of_the_square*/) { return report(last_); }};
    if (options_.residual_tol) options.residual_tol = residual_share * *options_.residual_tol;
    const ValuesNeeded needed = [&](double norm, std::span<const double> squares) {
      const Index count = std::ssize(squares);
      const auto spare = static_cast<Index>(spare_values * static_cast<double>(count));
      const double left =
          square(norm) - std::accumulate(squares.begin(), squares.end() - spare, 0.0);
      const double limit = target_for({norm, norm, norm}).limit(norm);
      return left <= square(limit) ? count : std::min(2 * count, most);
    };
    return coordinates_by_search(s_, inner_, goal, needed, options, most_products);
  }

  Target target_for(NormRange norm) const {
    return make_target(options_, {scale_, norm.value, norm.lower}, s_.full_rank(), eps<T>);
  }

  /// With no modes the relative error is 1, however little is known of the norm.
  bool needs_no_modes() const { return options_.rtol.value_or(0) >= 1; }

  bool report(const Progress& progress) {
    last_ = progress;
    if (options_.progress && !cancelled_) cancelled_ = !options_.progress(progress);
    return !cancelled_;
  }
  void heartbeat() { report(last_); }

  // Noise ν in the squares moves a value σ by ν / 2σ, and a residual by ν / (σ·σ₁).
  double noise_goal(double norm, std::span<const double> squares) const {
    if (cancelled_ || squares.empty()) return HUGE_VAL;
    const Target target = target_for({norm, norm, norm});
    if (target.max_rank == 0) return HUGE_VAL;
    const double last =
        std::ssize(squares) < target.max_rank ? 0 : squares[target.max_rank - 1] / pivot_excess;
    const double allowed = square(target.limit(norm));
    double goal = margin::drift_share * std::max(last, allowed);
    if (options_.residual_tol) {
      const double smallest = std::max(last, allowed / static_cast<double>(s_.cols()));
      goal = std::min(goal, *options_.residual_tol * std::sqrt(smallest) * std::sqrt(squares[0]));
    }
    return std::max(goal, square(eps<T> * norm));
  }

  /// ‖S − L·R‖ in the weights, from the entries of the difference.
  WeightedSquares measured(ConstView<W> left, ConstView<W> right) {
    return inner_.residual_squares(s_, left, right, [this] { heartbeat(); });
  }

  SVD<W> from(const Coordinates<W>& b) {
    WeightedSquares squares = b.squares;
    if (b.most_noise() > square(margin::drift_share) * squares.weighted)
      squares = measured(queue_.matrix(s_.rows(), 0), queue_.matrix(0, s_.cols()));
    InnerProduct<W>::require_semidefinite(squares);
    const NormRange norm = inner_.norm(squares);
    const Target target = target_for(norm);
    const double limit = target.limit(norm.value);
    const double lowest = square(eps<T> * norm.value / 2);
    double allowed =
        square(limit) - std::min(2 * spread(b, limit), margin::drift_share * square(limit));
    if (limit >= norm.upper || needs_no_modes()) allowed = square(2 * norm.upper);
    for (int searches = 1;; ++searches) {
      const SVD<W> found = search(*b.source, std::sqrt(std::max(allowed - b.outside, lowest)));
      SVD<W> result = rounded_modes(found, target);
      const NormRange error = result.rank > 0 ? error_of(result, b, target, norm) : norm;
      conclude(result, found, target, norm, error, b);
      const double expected = square(found.error * scale_) + b.outside;
      const double added = square(bound_of(error, norm)) - expected;
      allowed = square(limit) - spare_room * added;
      const bool missed = target.tolerance && bound_of(error, norm) > limit;
      if (result.converged || !missed || result.status != Status::rounding_floor ||
          result.rank < found.rank || allowed < lowest || searches == most_searches ||
          allowed >= expected || found.rank == b.source->full_rank())
        return result;
    }
  }

  SVD<W> search(Source<W>& b, double allowed) {
    Options options = with_room_for_mixing(options_, eps<T>);
    options.rtol = options.variance = std::nullopt;
    if (!options.rank) options.atol = allowed / scale_;
    options.progress = [this](const Progress& progress) { return report(progress); };
    return svd_of(b, options, {.wants_u = false});
  }

  /// Yᴴ·W·Y, up to the first column that is lost in rounding, as one near W's null space is.
  Matrix<W> usable_gram(ConstView<W> y) {
    heartbeat();
    Matrix<W> gram = inner_.gram(y);
    const std::vector<double> diagonals = inner_.diagonal_squares_by_column(y);
    for (Index j = 0; j < y.cols(); ++j) {
      const double diagonal = diagonals[j];
      const NormRange length = inner_.norm({std::real(gram(j, j)), diagonal});
      const double rounding = length.upper - length.value + eps<T> * std::sqrt(diagonal);
      if (length.value < least_mode_length * rounding) gram(j, j) = 0;
    }
    return gram;
  }

  /// The factors alone, for the right vectors that the driver has found.
  SVD<W> rounded_modes(const SVD<W>& found, const Target& target) {
    const Matrix<W> v = copy_of(queue_, adjoint(found.Vh));
    const Matrix<W> y = queue_.matrix(s_.rows(), v.cols());
    s_.multiply(v, y);
    const Triplets<W> modes = weighted_triplets<W>(
        queue_, y, v, [this](ConstView<W> x) { return usable_gram(x); }, eps<T>);
    heartbeat();
    if (inner_.scale() != 1) queue_.copy(modes.u, modes.u, std::sqrt(inner_.scale()));
    if constexpr (is_complex<W>) queue_.copy({modes.v, true}, modes.v, 1);
    const double tolerance = target.tolerance.value_or(1);
    if constexpr (std::is_same_v<T, W>) {
      fix_signs<W>(queue_, s_.rows(), modes.u, modes.v, tolerance);
    } else {
      const Matrix<T> left = converted<T>(modes.u);
      const Matrix<T> right = converted<T>(modes.v);
      fix_signs<T>(host_queue<T>(), s_.rows(), left, right, tolerance);
      Host<W>::decode(entries_of<T>(left), 0, 0, modes.u);
      Host<W>::decode(entries_of<T>(right), 0, 0, modes.v);
    }
    SVD<W> result;
    result.rank = std::ssize(modes.values);
    result.U = modes.u;
    result.Vh = {modes.v.transposed(), modes.v.owner()};
    for (const double value : modes.values) result.s.push_back(value / scale_);
    return result;
  }

  /// X·diag(s), for the rounded values in the scale of the snapshots' source.
  Matrix<W> times_values(ConstView<W> x, const SVD<W>& result, double factor) const {
    std::vector<double> values = result.s;
    for (double& value : values) value = static_cast<Real<T>>(value) * factor;
    Matrix<W> scaled = copy_of(queue_, x);
    scale_columns<W>(queue_, scaled, values);
    return scaled;
  }

  /// How far ‖S‖² − Σσ² may be from the squared error of the rounded factors, if that is `error`².
  double spread(const Coordinates<W>& b, double error) const {
    const NormRange norm = inner_.norm(b.squares);
    const double size = std::sqrt(b.squares.diagonal);
    const double in_sums = eps<W> * (margin::like_terms_error * norm.value + size);
    const double in_factors = eps<T> * (margin::error_rounding * norm.value + size);
    return b.most_noise() + square(norm.upper) - square(norm.lower) + 2 * norm.value * in_sums +
           in_factors * (2 * error + in_factors);
  }

  NormRange error_of(const SVD<W>& result, const Coordinates<W>& b, const Target& target,
                     NormRange norm) {
    CompensatedSum left;
    left.add(b.squares.weighted);
    for (const double value : result.s) left.add(-square(value * scale_));
    const double error = std::sqrt(std::max(left.value(), 0.0));
    const double doubt = spread(b, error);
    const bool is_normal = result.s.back() * eps<T> >= std::numeric_limits<Real<T>>::min();
    if (is_normal && doubt <= margin::drift_share * left.value()) {
      const NormRange subtracted{error, std::sqrt(left.value() - doubt),
                                 std::sqrt(left.value() + doubt)};
      const double limit = target.limit(norm.value);
      if (bound_of(subtracted, norm) <= limit || subtracted.lower > limit) return subtracted;
    }
    const NormRange seen =
        inner_.norm(measured(times_values(result.U, result, s_.magnitude().scale), result.Vh));
    // The difference is rounded entry by entry, and little of that lies in W's null space.
    const double rounding = eps<W> * std::sqrt(b.squares.diagonal);
    return {seen.value, std::max(0.0, seen.lower - rounding), seen.upper + rounding};
  }

  /// It allows for the caller's own rounding in the product of the factors.
  static double bound_of(NormRange error, NormRange norm) {
    return error.upper + margin::least_rounding * eps<T> * norm.value;
  }
  static bool is_known(double value, double doubt, NormRange norm) {
    return doubt <= std::max(known_share * value, known_units * eps<T> * norm.value);
  }

  /// Whether the values of a fixed rank are the true ones, of which those that lack a mode are 0.
  bool has_values(const SVD<W>& result, const SVD<W>& found, const Coordinates<W>& b, Index wanted,
                  NormRange norm) {
    const double last = result.rank == wanted ? result.s.back() * scale_ : 0;
    const double lost = result.rank < found.rank ? found.s[result.rank] * scale_ : 0;
    const auto is_known_with = [&](double noise) {
      return is_known(last, std::sqrt(square(last) + noise) - last + lost, norm);
    };
    if (is_known_with(b.most_noise())) return true;
    if (!is_known_with(b.noise)) return false;
    // Only what the modes before the last leave of the snapshots can bear on its value.
    const Index before = std::min(result.rank, wanted - 1);
    const Matrix<W> left = times_values(result.U, result, s_.magnitude().scale);
    const WeightedSquares rest =
        measured(left.col_range(0, before), result.Vh.row_range(0, before));
    return is_known_with(b.noise + b.remainder * rest.diagonal);
  }

  /// Fills in the report.
  void conclude(SVD<W>& result, const SVD<W>& found, Target target, NormRange norm, NormRange error,
                const Coordinates<W>& b) {
    const bool is_bound = !is_known(
        error.value, std::max(error.upper - error.value, error.value - error.lower), norm);
    bool is_resolved = true;
    if (!target.tolerance && target.max_rank > 0) {
      is_resolved = has_values(result, found, b, target.max_rank, norm);
      // Snapshots that span fewer dimensions than a fixed rank have no more modes.
      if (!cancelled_) target.max_rank = result.rank;
    }
    const Magnitude magnitude{scale_, norm.value};
    const double bound = result.rank > 0 ? bound_of(error, norm) : error.upper;
    static_cast<Report&>(result) = make_report(
        target, magnitude, result.rank, {is_bound ? error.upper : error.value, bound}, cancelled_);
    result.error_is_bound = is_bound;
    result.history = found.history;
    if (result.rank == 0 && needs_no_modes()) {
      result.converged = true;
      result.status = Status::converged;
    }
    const bool is_unfinished = found.status == Status::cancelled;
    if (result.converged && !target.tolerance && (is_unfinished || !is_resolved)) {
      result.converged = false;
      result.status = is_unfinished ? Status::cancelled : Status::rounding_floor;
    }
    if (options_.residual_tol) {
      result.residuals = residuals(result);
      require_residuals(result, *result.residuals, *options_.residual_tol, eps<T>);
    }
    in_doubt_ = !is_resolved || is_bound || result.rank < found.rank ||
                (result.status == Status::rounding_floor &&
                 b.noise + b.outside > square(eps<T> * norm.value));
  }

  /// max(‖S·v − σ·u‖ in the weights, ‖Sᴴ·W·u − σ·v‖) / σ₁ for each mode.
  std::vector<double> residuals(const SVD<W>& result) const {
    const Matrix<W> v = copy_of(queue_, adjoint(result.Vh));
    const Matrix<W> left = queue_.matrix(s_.rows(), result.rank);
    const Matrix<W> right = queue_.matrix(s_.cols(), result.rank);
    s_.multiply(v, left);
    add(queue_, -1, times_values(result.U, result, s_.magnitude().scale), left);
    s_.multiply_adjoint(inner_.weighted(result.U), right);
    queue_.copy(right, right, 1 / std::sqrt(inner_.scale()));
    add(queue_, -1, times_values(v, result, scale_), right);
    const Matrix<W> gram = inner_.gram(left);
    std::vector<double> found = column_squares<W>(queue_, right);
    for (Index j = 0; j < result.rank; ++j)
      found[j] = std::sqrt(std::max(found[j], std::abs(gram(j, j)))) / (result.s[0] * scale_);
    return found;
  }

  Source<W>& s_;
  Queue<W>& queue_;
  const Options& options_;
  InnerProduct<W> inner_;
  /// Of the coordinates, and so of all norms here.
  double scale_;
  Progress last_;
  bool cancelled_ = false;
  /// Whether noise in the coordinates or in the weights' products has limited the last result.
  bool in_doubt_ = false;
};

}  // namespace

template <class T>
SVD<T> pod_with_matrix(const Input<T>& snapshots, const Input<Wide<T>>& weights, double weights_eps,
                       const Options& options) {
  constexpr const char* call = "pod with a matrix of weights ";
  require(options.norm == Norm::frobenius, call, "has no spectral norm");
  require(snapshots.device() == "cpu" && (options.device.empty() || options.device == "cpu"), call,
          "runs on the CPU alone");
  require(storage_of(snapshots) != Storage::callbacks, call,
          "needs the snapshots' entries, but they are an operator");
  Job<Wide<T>> job(widened(snapshots), options, nullptr, FeaturesAre::rows);
  return rounded_like(snapshots, delivered(job, MatrixPod<T>(job, weights, weights_eps).run()));
}

#define LOWSPAN_POD_MATRIX(T) \
  template SVD<T> pod_with_matrix(const Input<T>&, const Input<Wide<T>>&, double, const Options&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_POD_MATRIX)

}  // namespace lowspan::detail
