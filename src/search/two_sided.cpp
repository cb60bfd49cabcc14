#include <cmath>
#include <numeric>

#include "dense/small_svd.hpp"
#include "dense/thin_qr.hpp"
#include "search/krylov.hpp"

namespace lowspan::detail {
namespace {

template <class T>
Plan two_sided_plan(const Source<T>& a, const SearchState& state, Method method) {
  Options options = state.options;
  if (state.problem.sampling != Sampling::gaussian) {
    options.sampling = Sampling::krylov;
    options.block_size = block_size_for(method, state.problem, state.forecast);
  }
  if (state.problem.sampling == Sampling::automatic) options.power_iters = 0;
  return make_plan(a, options, Purpose::search);
}

template <class T>
class TwoSided final : public KrylovSearch<T> {
  using W = Wide<T>;

 public:
  TwoSided(Source<T>& a, const SearchState& state, Method method)
      : KrylovSearch<T>(a, two_sided_plan(a, state, method), state, method) {}

 private:
  // Bᴴ = H·R and R = X·S·Zᴴ give B's left singular vectors Z.
  void find_pairs(RitzPairs& ritz) override {
    Source<T>& a = this->finder().source();
    const Block newest = this->finder().newest();
    const ThinQr<T> qr(a.queue(), a.col_axis(),
                       copy_of(a.queue(), adjoint(this->finder().b(newest.end()))), false);
    const SmallSvd<W> svd = small_svd<W>(qr.r(), eps<T>, {a.queue()});
    z_ = svd.right;
    for (const double value : svd.values)
      ritz.squares.push_back(square(value) / this->total_squares());

    // No eigenvalue is negative, so β ≤ α/2. Gaussian rows are a mean over more of what is left.
    const auto rows = this->finder().ledger().rows().subspan(newest.first);
    const double weight = this->finder().plan().directions == Directions::krylov ? 1 : 1.5;
    ritz.diagonal = weight * std::accumulate(rows.begin(), rows.end(), 0.0) /
                    (static_cast<double>(newest.count) * this->total_squares());
    ritz.subdiagonal = ritz.diagonal / 2;
    ritz.dropped = tuned::breakdown;
    // Residuals take a pass, which a steep spectrum saves: little enough is left outside the basis.
    const Index count = residuals_needed(ritz, this->target(), newest.count);
    for (Index j = 0; j < count; ++j)
      ritz.residuals.push_back(std::sqrt(ritz.squares[j] * (ritz.outside + ritz.slack)));
    remainder_root_.reset();
    if (assess(ritz, this->target()).excess <= 1) return;
    // The recurrence takes fewer columns, but holds only up to what breakdowns have dropped.
    if (this->finder().plan().directions != Directions::krylov || this->target().residual_tol)
      return measure_residuals(ritz);
    Queue<W>& host = host_queue<W>();
    ritz.residuals = column_squares<W>(
        host,
        product(host, adjoint(remainder_root()), z_.block(newest.first, 0, newest.count, count)));
    for (double& residual : ritz.residuals) residual = std::sqrt(residual);
  }

  // A·Aᴴ·u − θ·u is the part of A·(Bᴴ·z) that is outside the basis.
  void measure_residuals(RitzPairs& ritz) {
    Source<T>& a = this->finder().source();
    const Index size = this->finder().rank();
    const Matrix<T> y = a.queue().matrix(a.rows(), std::ssize(ritz.residuals));
    const Matrix<W> z = converted<W>(z_.col_range(0, y.cols()));
    const double norm = std::sqrt(this->total_squares());
    std::for_each_n(z.data(), z.rows() * z.cols(), [norm](W& entry) { entry /= norm; });
    a.multiply(this->combine_rows(z), y);
    this->finder().reflectors().apply_adjoint({0, size}, y);
    ritz.residuals = column_squares<T>(a.queue(), a.row_axis().from(y, size));
    a.row_axis().sum(ritz.residuals);
    // The product has rounding errors of its own, which no larger basis removes.
    for (Index j = 0; j < y.cols(); ++j) {
      const double noise =
          tuned::product_noise * ritz.eps * std::sqrt(ritz.squares[0] * ritz.squares[j]);
      ritz.residuals[j] =
          std::sqrt(std::max(0.0, ritz.residuals[j] / square(norm) - square(noise)));
    }
  }

  /// The root of Yᴴ·Y / ‖A‖⁴, where Y is the part of A·Bᵢᴴ outside the basis for the newest block
  /// i. It takes a pass.
  const Matrix<W>& remainder_root() {
    if (remainder_root_) return *remainder_root_;
    Source<T>& a = this->finder().source();
    const Block newest = this->finder().newest();
    const double norm = std::sqrt(this->total_squares());
    const Operand<T> rows =
        adjoint(this->finder().b(newest.end())).col_range(newest.first, newest.count);
    const Matrix<T> y = a.queue().matrix(a.rows(), newest.count);
    a.multiply(copy_of(a.queue(), rows, Order::column_major, 1 / norm), y);
    this->finder().reflectors().apply_adjoint({0, newest.end()}, y);
    return remainder_root_.emplace(
        root_of<W>(this->gram_of_panel(a.row_axis().from(y, newest.end()), 1 / norm)));
  }

  // The first block spans A·Ω.
  Recurrence<W> recurrence(const RitzPairs& ritz) override {
    Source<T>& a = this->finder().source();
    Queue<T>& queue = a.queue();
    const Block newest = this->finder().newest();
    const Index size = newest.end();
    const double norm = std::sqrt(this->total_squares());
    const Matrix<T> sample =
        product(queue, this->finder().b(newest.count), this->start_along(a.col_axis()));
    a.col_axis().sum(queue, sample);
    const Matrix<W> top = converted<W>(to_host(queue, sample));
    host_queue<W>().copy(top, top, 1 / norm);
    Recurrence<W> found{{diagonal_resolvent<W>(ritz.squares, z_, placed<W>(top, 0, size),
                                               placed<W>(remainder_root(), newest.first, size), 1)},
                        0.5};
    found.weights = weights_from<W>(found.cycles[0].xh.col_range(0, std::ssize(ritz.residuals)),
                                    ritz, found.power);
    return found;
  }

  Matrix<W> coordinates(Index count) override { return {z_.col_range(0, count), z_.owner()}; }
  bool has_rows() override { return true; }

  Matrix<W> z_;
  std::optional<Matrix<W>> remainder_root_;
};

}  // namespace

template <class T>
Attempt<T> search_two_sided(Source<T>& a, const SearchState& state, Method method) {
  return TwoSided<T>(a, state, method).run();
}

#define LOWSPAN_TWO_SIDED(T) \
  template Attempt<T> search_two_sided(Source<T>&, const SearchState&, Method);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_TWO_SIDED)

}  // namespace lowspan::detail
