#include "search/tridiagonal.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>

#include "backend/blocking.hpp"
#include "backend/cpu/threads.hpp"
#include "lapack/lapack.hpp"

namespace lowspan::detail {
namespace {

double dot(const double* x, const double* y, Index first, Index end) {
  std::array<double, symmetric_block> sums{};
  for (Index i = first; i < end; i += symmetric_block) {
    for (Index k = 0; k < symmetric_block; ++k) sums[k] += x[i + k] * y[i + k];
  }
  return ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7]));
}

/// Eigenvectors of a tridiagonal matrix from the twisted factorizations of T − λ·I (Fernando, 1997;
/// Parlett and Dhillon, 1997). Several λ go together, since each alone waits for its divisions.
class Twisted {
 public:
  static constexpr Index batch = 8;
  using Batch = std::array<double, batch>;

  Twisted(std::span<const double> diagonal, std::span<const double> beside)
      : d_(diagonal), e_(beside), down_(diagonal.size()), up_(diagonal.size()) {}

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

Tridiagonal::Tridiagonal(ConstView<double> a, int threads)
    : order_(a.rows()), threads_(threads), diagonal_(order_), beside_(order_), tau_(order_) {
  double largest = 0;
  for (Index j = 0; j < order_; ++j) {
    for (Index i = j; i < order_; ++i) largest = std::max(largest, std::abs((&a(0, j))[i]));
  }
  if (largest > 1e-300) scale_ = std::ldexp(1.0, std::ilogb(largest));
  const Index size = round_up(order_, symmetric_block);
  const Matrix<double> work = aligned_lines<double>(size, size);
  for (Index j = 0; j < size; ++j) {
    const Index block = j / symmetric_block * symmetric_block;
    std::fill(&work(block, j), &work(0, j) + size, 0);
    for (Index i = block; i < j && j < order_; ++i) work(i, j) = a(j, i) / scale_;
    const double factor = 1 / scale_;
    for (Index i = j; i < order_; ++i) (&work(0, j))[i] = (&a(0, j))[i] * factor;
  }
  reduce(work);

  values_ = diagonal_;
  std::vector<double> destroyed = beside_;
  lapack::tridiagonal_values(values_, destroyed);
  std::ranges::reverse(values_);
  for (double& value : values_) value *= scale_;
}

// Step k reflects with x, for which A ← A − x·wᵀ − w·xᵀ with w = τ·(y − τ·(xᵀy)·x/2) and y = A·x.
// That update waits for the next step's product, so that the two take one pass.
void Tridiagonal::reduce(View<double> a) {
  const Index size = a.rows();
  const auto kernel = default_kernels().update_and_multiply;
  reflectors_ = host_matrix<double>(size, order_);
  const Matrix<double> vectors = host_matrix<double>(size, 4);
  std::fill_n(vectors.data(), 4 * size, 0);
  const double* v = &vectors(0, 0);
  double* const w = &vectors(0, 1);
  for (Index k = 0; k < order_; ++k) {
    const Index first = (k + 1) / symmetric_block * symmetric_block;
    double* const x = &reflectors_(0, k);
    const double* const column = &a(0, k);
    std::fill_n(x, k + 1, 0);
    for (Index i = k + 1; i < size; ++i) x[i] = column[i] - v[i] * w[k] - w[i] * v[k];
    diagonal_[k] = column[k] - 2 * v[k] * w[k];
    if (k + 1 == order_) break;

    const double head = std::exchange(x[k + 1], 0);
    const double rest = dot(x, x, first, size);
    const bool reflects = rest > 1e-200;
    beside_[k] = reflects ? -std::copysign(std::sqrt(head * head + rest), head) : head;
    tau_[k] = reflects ? (beside_[k] - head) / beside_[k] : 0;
    const double factor = reflects ? 1 / (head - beside_[k]) : 0;
    for (Index i = k + 2; i < size; ++i) x[i] *= factor;
    x[k + 1] = reflects ? 1 : 0;

    // A triangle that is too large for one cache is cut into two of equal area.
    const Index parts = size - first >= 320 ? 2 : 1;
    const Index middle =
        parts == 1 ? size : first + round_up((size - first) * 29 / 100, symmetric_block);
    parallel_for(std::min(threads_, 2), parts, [&](Index part) {
      double* const y = &vectors(0, 2 + part);
      std::fill(y + first, y + size, 0);
      kernel({a.data(), a.col_stride(), size, part == 0 ? first : middle, part == 0 ? middle : size,
              v, w, x, y});
    });
    double* const y = &vectors(0, 2);
    for (Index i = middle; i < size; ++i) y[i] += vectors(i, 3);
    const double shift = tau_[k] * dot(x, y, first, size) / 2;
    std::fill(w + std::min(first, k), w + k + 1, 0);
    for (Index i = k + 1; i < size; ++i) w[i] = tau_[k] * (y[i] - shift * x[i]);
    v = x;
  }
}

Matrix<double> Tridiagonal::vectors(Index count) const {
  if (std::optional<Matrix<double>> z = twisted_vectors(count)) return *z;
  std::vector<double> d = diagonal_;
  std::vector<double> e = beside_;
  const Matrix<double> all = host_matrix<double>(order_, order_);
  lapack::tridiagonal_vectors(d, e, all);
  return converted<double>(
      ConstView<double>::strided(&all(0, order_ - 1), order_, count, 1, -order_));
}

// Each vector leans towards the others by eps·‖T‖ over their gap. Taking that out with one step of
// Z ← Z·(3·I − Zᵀ·Z)/2 leaves the residuals as small as they were. Close values are left to LAPACK.
std::optional<Matrix<double>> Tridiagonal::twisted_vectors(Index count) const {
  for (Index j = 0; j < std::min(count, order_ - 1); ++j) {
    if (!(values_[j] - values_[j + 1] > 1e-12 * scale_)) return std::nullopt;
  }
  Matrix<double> z = host_matrix<double>(order_, count);
  const int threads = threads_for(threads_, static_cast<double>(order_ * count), 4096);
  parallel_for(threads, ceil_div(count, Twisted::batch), [&](Index task) {
    const Index first = task * Twisted::batch;
    const View<double> columns = z.col_range(first, std::min(Twisted::batch, count - first));
    Twisted::Batch values{};
    for (Index k = 0; k < columns.cols(); ++k) values[k] = values_[first + k] / scale_;
    Twisted twisted(diagonal_, beside_);
    if (twisted.solve(values, columns) > 4 * eps<double>) twisted.solve(values, columns);
  });
  CpuQueue<double> host(threads_);
  const Matrix<double> leaning = product<double>(host, adjoint(z), z);
  for (Index j = 0; j < count; ++j) leaning(j, j) -= 1;
  const double size = std::sqrt(squares_of<double>(host, leaning));
  if (!(size < 1e-8)) return std::nullopt;
  if (size > 8 * eps<double>) host.multiply(-0.5, copy_of<double>(host, z), leaning, 1, z);
  return z;
}

void Tridiagonal::apply_one_by_one(bool transposed, View<double> x) const {
  std::vector<double> padded(reflectors_.rows());
  for (Index j = 0; j < x.cols(); ++j) {
    std::copy_n(&x(0, j), order_, padded.begin());
    for (Index step = 0; step + 1 < order_; ++step) {
      const Index k = transposed ? step : order_ - 2 - step;
      const double* const v = &reflectors_(0, k);
      const double weight = tau_[k] * dot(v, padded.data(), k / symmetric_block * symmetric_block,
                                          std::ssize(padded));
      for (Index i = k + 1; i < order_; ++i) padded[i] -= weight * v[i];
    }
    std::copy_n(padded.begin(), order_, &x(0, j));
  }
}

// A group of reflectors is I − V·T·Vᵀ, where T⁻¹ is the upper triangle of Vᵀ·V with 1/τ on its
// diagonal.
void Tridiagonal::apply(bool transposed, View<double> x) const {
  // Forming T costs as much as applying the reflectors to a dozen columns.
  if (x.cols() <= 12 || order_ <= 48) return apply_one_by_one(transposed, x);
  constexpr Index group = 32;
  CpuQueue<double> host(threads_);
  const Index groups = ceil_div(order_ - 1, group);
  for (Index step = 0; step < groups; ++step) {
    const Index first = (transposed ? step : groups - 1 - step) * group;
    const Index count = std::min(group, order_ - 1 - first);
    const ConstView<double> v = reflectors_.block(first, first, order_ - first, count);
    const Matrix<double> lower = product<double>(host, adjoint(v), v);
    for (Index j = 0; j < count; ++j) {
      std::fill_n(&lower(0, j), j, 0);
      lower(j, j) = tau_[first + j] == 0 ? 1 : 1 / tau_[first + j];
    }
    lapack::Routines<double>::invert_lower(lower);
    const View<double> rows = x.rows_from(first);
    const Matrix<double> inner = product<double>(host, adjoint(v), rows);
    host.multiply(
        -1, v, product<double>(host, transposed ? View<double>(lower) : lower.transposed(), inner),
        1, rows);
  }
}

}  // namespace lowspan::detail
