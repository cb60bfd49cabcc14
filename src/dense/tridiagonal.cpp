#include "dense/tridiagonal.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>

#include "backend/blocking.hpp"
#include "backend/hermitian.hpp"
#include "backend/lapack/lapack.hpp"

namespace lowspan::detail {
namespace {

/// Below this order, bisection has too few tasks to gain on LAPACK's serial QR iteration.
constexpr Index least_bisected = 64;
/// The flops of a product that take as long as one entry of a twisted eigenvector.
constexpr double flops_per_twisted_entry = 1000;

template <class W>
double largest_in_lower(ConstView<W> a) {
  std::vector<double> largest(a.cols());
  parallel_spans(a.cols(), 1, traffic<W>("find the scale", 2 * a.rows() * a.cols()),
                 [&](Span cols) {
                   for (Index j = cols.first; j < cols.end(); ++j) {
                     const auto* const column = reinterpret_cast<const double*>(&a(j, j));
                     double found = 0;
                     for (Index i = 0; i < (a.rows() - j) * parts<W>; ++i)
                       found = std::max(found, std::abs(column[i]));
                     largest[j] = found;
                   }
                 });
  return std::ranges::max(largest);
}

/// Eigenvectors of a tridiagonal matrix from the twisted factorizations of T − λ·I (Fernando, 1997;
/// Parlett and Dhillon, 1997). Several λ go together, since each alone waits for its divisions.
class Twisted {
 public:
  static constexpr Index batch = 8;
  using Batch = std::array<double, batch>;

  Twisted(std::span<const double> diagonal, std::span<const double> subdiagonal)
      : d_(diagonal), e_(subdiagonal), down_(diagonal.size()), up_(diagonal.size()) {}

  /// Writes unit vectors to the columns of Z, and replaces each λ by its Rayleigh quotient. Returns
  /// the largest residual.
  double solve(Batch& values, View<double> z) {
    const Index n = std::ssize(d_);
    // The ratios of consecutive entries, for a solution that is grown from each end.
    const auto ratio = [](double off, double pivot) { return -off / (pivot + 1e-100); };
    Batch from_top{};
    Batch from_bottom{};
    for (Index i = 0, j = n - 1; i < n; ++i, --j) {
      const double above = j > 0 ? e_[j - 1] : 0;
      for (Index k = 0; k < batch; ++k) {
        down_[i][k] = ratio(e_[i], d_[i] - values[k] + from_top[k]);
        up_[j][k] = ratio(above, d_[j] - values[k] + from_bottom[k]);
        from_top[k] = e_[i] * down_[i][k];
        from_bottom[k] = above * up_[j][k];
      }
    }
    double largest = 0;
    for (Index k = 0; k < z.cols(); ++k) largest = std::max(largest, grow(k, values[k], &z(0, k)));
    return largest;
  }

 private:
  /// The two solutions are joined in the row where their mismatch γ is least.
  double grow(Index k, double& value, double* z) const {
    const Index n = std::ssize(d_);
    Index twist = 0;
    double least = HUGE_VAL;
    for (Index i = 0; i < n; ++i) {
      const double gamma = d_[i] - value + (i > 0 ? e_[i - 1] * down_[i - 1][k] : 0) +
                           (i + 1 < n ? e_[i] * up_[i + 1][k] : 0);
      if (std::abs(gamma) < std::abs(least)) least = gamma, twist = i;
    }
    // Entries that are far below rounding would only turn into slow subnormal numbers.
    const auto matters = [](double entry) { return std::abs(entry) > 1e-130; };
    std::fill_n(z, n, 0);
    z[twist] = 1;
    double squares = 1;
    double entry = 1;
    for (Index i = twist - 1; i >= 0 && matters(entry); --i)
      squares += square(z[i] = entry *= down_[i][k]);
    entry = 1;
    for (Index i = twist + 1; i < n && matters(entry); ++i)
      squares += square(z[i] = entry *= up_[i][k]);
    const double factor = 1 / std::sqrt(squares);
    for (Index i = 0; i < n; ++i) z[i] = std::abs(z[i]) < 1e-25 ? 0 : factor * z[i];
    value += least / squares;
    return std::abs(least) * factor;
  }

  std::span<const double> d_;
  std::span<const double> e_;
  std::vector<Batch> down_;
  std::vector<Batch> up_;
};

}  // namespace

template <class W>
Tridiagonal<W>::Tridiagonal(ConstView<W> a)
    : order_(a.rows()),
      diagonal_(order_),
      subdiagonal_(order_),
      phases_(order_ + 1, 1),
      memory_(host_matrix<W>(Reflections<W>::memory_for(order_, order_ - 1), 1)),
      h_(memory_.data(), order_, order_ - 1) {
  if (const double largest = largest_in_lower(a); largest > 1e-300)
    scale_ = std::ldexp(1.0, std::ilogb(largest));
  std::vector<W> below(order_);
  reduce_to_tridiagonal<W>(a, 1 / scale_, h_, diagonal_, below);
  for (Index k = 0; k < order_; ++k) {
    subdiagonal_[k] = std::abs(below[k]);
    const W turned = subdiagonal_[k] > 1e-300 ? phases_[k] * (below[k] / subdiagonal_[k]) : 1;
    phases_[k + 1] = turned / std::abs(turned);
  }
  if (order_ >= least_bisected) {
    values_ = bisected_values(diagonal_, subdiagonal_);
  } else {
    std::vector<double> destroyed = subdiagonal_;
    lapack::tridiagonal_values(values_ = diagonal_, destroyed);
  }
  std::ranges::sort(values_, std::greater());
  for (double& value : values_) value *= scale_;
}

template <class W>
Matrix<W> Tridiagonal<W>::vectors(Index count) const {
  const Matrix<double> real = real_vectors(count);
  Matrix<W> z = host_matrix<W>(order_, count);
  parallel_spans(count, 1, traffic<W>("copy", 2 * order_ * count), [&](Span cols) {
    for (Index j = cols.first; j < cols.end(); ++j) {
      for (Index i = 0; i < order_; ++i) (&z(0, j))[i] = phases_[i] * (&real(0, j))[i];
    }
  });
  return z;
}

template <class W>
Resolvent<W> Tridiagonal<W>::resolvent(ConstView<W> x, ConstView<W> y, double unit) const {
  Resolvent<W> found{diagonal_, subdiagonal_, host_matrix<W>(x.cols(), order_),
                     host_matrix<W>(y.cols(), order_)};
  for (Index k = 0; k < order_; ++k) {
    found.diagonal[k] *= scale_ / unit;
    found.subdiagonal[k] *= scale_ / unit;
    for (Index i = 0; i < x.cols(); ++i) found.xh(i, k) = conj_if(true, x(k, i)) * phases_[k];
    for (Index i = 0; i < y.cols(); ++i) found.yh(i, k) = conj_if(true, y(k, i)) * phases_[k];
  }
  return found;
}

template <class W>
Matrix<double> Tridiagonal<W>::real_vectors(Index count) const {
  if (std::optional<Matrix<double>> z = twisted_vectors(count)) return *z;
  std::vector<double> d = diagonal_;
  std::vector<double> e = subdiagonal_;
  const Matrix<double> all = host_matrix<double>(order_, order_);
  lapack::tridiagonal_vectors(d, e, all);
  return {View<double>::strided(&all(0, order_ - 1), order_, count, 1, -order_), all.owner()};
}

// Each vector leans towards the others by eps·‖T‖ over their gap. Taking that out with steps of
// Z ← Z·(3·I − Zᵀ·Z)/2 leaves the residuals as small as they were. Close values are left to LAPACK.
template <class W>
std::optional<Matrix<double>> Tridiagonal<W>::twisted_vectors(Index count) const {
  for (Index j = 0; j < std::min(count, order_ - 1); ++j) {
    if (!(values_[j] - values_[j + 1] > 1e-12 * scale_)) return std::nullopt;
  }
  Matrix<double> z = host_matrix<double>(order_, count);
  const Work work{"eigenvectors", flops_per_twisted_entry * static_cast<double>(order_ * count)};
  parallel_for(ceil_div(count, Twisted::batch), work, [&](Index task) {
    const Index first = task * Twisted::batch;
    const View<double> columns = z.col_range(first, std::min(Twisted::batch, count - first));
    Twisted::Batch values{};
    for (Index k = 0; k < columns.cols(); ++k) values[k] = values_[first + k] / scale_;
    Twisted twisted(diagonal_, subdiagonal_);
    if (twisted.solve(values, columns) > 4 * eps<double>) twisted.solve(values, columns);
  });
  Queue<double>& host = host_queue<double>();
  // Each step squares what is left.
  while (true) {
    const Matrix<double> leaning = product<double>(host, adjoint(z), z);
    for (Index j = 0; j < count; ++j) leaning(j, j) -= 1;
    const double size = std::sqrt(squares_of<double>(host, leaning));
    if (!(size < 1e-3)) return std::nullopt;
    if (size > 8 * eps<double>) host.multiply(-0.5, copy_of<double>(host, z), leaning, 1, z);
    if (size < 1e-8) return z;
  }
}

template class Tridiagonal<double>;
template class Tridiagonal<std::complex<double>>;

}  // namespace lowspan::detail
