#include "backend/hermitian.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "backend/cpu/current.hpp"
#include "backend/cpu/scratch.hpp"

namespace lowspan::detail {
namespace {

/// A step is cut into parts of at least this many reals, which take a few microseconds. The calling
/// thread adds up a vector for each part, so there are not many.
constexpr Index least_area = 16000;
constexpr Index most_step_parts = 32;

/// The flops of a product that take as long as one division, in the bisection.
constexpr double flops_per_division = 25;
/// These leave an eighth of an eps of the interval that holds all values.
constexpr int halvings = 55;

/// Re(xᴴ·y) for the rows from `first` to `end`, both multiples of the block.
template <class W>
double real_dot(const W* x, const W* y, Index first, Index end) {
  const auto* const p = reinterpret_cast<const double*>(x);
  const auto* const q = reinterpret_cast<const double*>(y);
  std::array<double, symmetric_block> sums{};
  for (Index i = first * parts<W>; i < end * parts<W>; i += symmetric_block) {
    for (Index k = 0; k < symmetric_block; ++k) sums[k] += p[i + k] * q[i + k];
  }
  return ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7]));
}

/// to ← factor·A, as the kernel wants it: with whole diagonal blocks, and padded with zeros.
template <class W>
void copy_lower_blocks(ConstView<W> a, double factor, View<W> to) {
  const Index order = a.rows();
  parallel_spans(to.cols(), symmetric_block, traffic<W>("copy", order * order), [&](Span cols) {
    for (Index j = cols.first; j < cols.end(); ++j) {
      const Index block = j / symmetric_block * symmetric_block;
      W* const column = &to(0, j);
      std::fill(column + block, column + to.rows(), W(0));
      if (j >= order) continue;
      for (Index i = block; i < j; ++i) column[i] = factor * conj_if(true, a(j, i));
      for (Index i = j; i < order; ++i) column[i] = factor * (&a(0, j))[i];
      column[j] = std::real(column[j]);
    }
  });
}

/// The kernel's step on the trailing triangle, in ranges of columns of equal area. Each range adds
/// to a vector of its own, and y is their sum.
template <class W>
void update_and_multiply(SymmetricStep step, W* y) {
  const Index rest = step.order - step.first;
  const Index area = rest * rest / 2 * parts<W>;
  const Index count = std::clamp<Index>(area / least_area / 2 * 2, 1, most_step_parts);
  const Index stride = step.lda * parts<W>;
  const Scratch<double> sums(count * stride);
  const auto start_of = [&](Index part) {
    const double left = std::sqrt(1 - static_cast<double>(part) / static_cast<double>(count));
    return step.order -
           std::lround(left * static_cast<double>(rest) / symmetric_step) * symmetric_step;
  };
  const auto reals = static_cast<double>(area);
  parallel_for(count, arithmetic<double>("tridiagonal step", 4 * parts<W> * reals, 0),
               [&](Index part) {
                 SymmetricStep mine = step;
                 mine.first = start_of(part);
                 mine.end = start_of(part + 1);
                 mine.y = sums.data() + part * stride;
                 for (Index p = 0; p < parts<W>; ++p)
                   std::fill_n(mine.y + p * step.lda + step.first * parts<W>, rest * parts<W>, 0);
                 current_kernels().update_and_multiply(mine);
                 if constexpr (is_complex<W>) {
                   const double* const turned = mine.y + step.lda;
                   for (Index i = 2 * step.first; i < 2 * step.order; i += 2)
                     mine.y[i] -= turned[i + 1], mine.y[i + 1] += turned[i];
                 }
               });
  kernels_of<W>().add_parts(sums.data() + step.first * parts<W>, stride, count, rest * parts<W>,
                            reinterpret_cast<double*>(y + step.first));
}

}  // namespace

// Step k reflects with x, for which A ← A − x·wᴴ − w·xᴴ with w = τ·(y − τ·(xᴴy)·x/2) and y = A·x.
// That update waits for the next step's product, so that the two take one pass.
template <class W>
void reduce_to_tridiagonal(ConstView<W> a, double factor, const Reflections<W>& h,
                           std::span<double> diagonal, std::span<W> subdiagonal) {
  const Index order = a.rows();
  const Index size = round_up(order, symmetric_block);
  const Index ld = h.v().col_stride() / parts<W>;
  const Scratch<W> memory(ld * (size + 5));
  const View<W> work(memory.data(), size, size, ld);
  copy_lower_blocks(a, factor, work);
  // The first update is by zero. A complex v or w has room for i times itself.
  W* const w = memory.data() + ld * size;
  W* const y = w + 4 * ld;
  const W* v = w + 2 * ld;
  std::fill_n(w, 5 * ld, W(0));
  const auto reals = [](const W* x) { return reinterpret_cast<const double*>(x); };

  for (Index k = 0;; ++k) {
    const W* const column = &work(0, k);
    const W vk = conj_if(true, v[k]);
    const W wk = conj_if(true, w[k]);
    diagonal[k] = std::real(column[k]) - 2 * std::real(v[k] * wk);
    subdiagonal[k] = 0;
    if (k + 1 == order) return;
    W* const x = &h.v()(0, k);
    for (Index i = k + 1; i < order; ++i) x[i] = column[i] - v[i] * wk - w[i] * vk;
    subdiagonal[k] = h.set(k, k + 1, x);

    const Index first = (k + 1) / symmetric_block * symmetric_block;
    update_and_multiply<W>({reinterpret_cast<double*>(work.data()), ld * parts<W>, is_complex<W>,
                            size, first, size, reals(v), reals(w), reals(x), nullptr},
                           y);
    const double tau = h.tau(k);
    const double shift = tau * real_dot(x, y, first, size) / 2;
    std::fill(w + std::min(first, k), w + k + 1, W(0));
    for (Index i = k + 1; i < size; ++i) w[i] = tau * (y[i] - shift * x[i]);
    if constexpr (is_complex<W>) {
      for (Index i = first; i < size; ++i) w[ld + i] = {-w[i].imag(), w[i].real()};
    }
    v = x;
  }
}

// The values lie within Gershgorin's discs.
std::vector<double> bisected_values(std::span<const double> diagonal,
                                    std::span<const double> subdiagonal) {
  const Index order = std::ssize(diagonal);
  std::vector<double> squares(order);
  std::vector<double> values(order);
  Bisection all{diagonal.data(), squares.data(), order, HUGE_VAL, -HUGE_VAL, halvings, 0, 0,
                values.data()};
  for (Index i = 0; i < order; ++i) {
    const double above = i > 0 ? std::abs(subdiagonal[i - 1]) : 0;
    squares[i] = std::max(square(above), 1e-200);
    all.lower = std::min(all.lower, diagonal[i] - above - std::abs(subdiagonal[i]));
    all.upper = std::max(all.upper, diagonal[i] + above + std::abs(subdiagonal[i]));
  }
  const Work work{"bisect", flops_per_division * halvings * static_cast<double>(order * order)};
  parallel_spans(order, bisected_step, work, [&](Span span) {
    Bisection mine = all;
    mine.first = span.first;
    mine.count = span.count;
    current_kernels().bisect(mine);
  });
  return values;
}

template void reduce_to_tridiagonal(ConstView<double>, double, const Reflections<double>&,
                                    std::span<double>, std::span<double>);
template void reduce_to_tridiagonal(ConstView<std::complex<double>>, double,
                                    const Reflections<std::complex<double>>&, std::span<double>,
                                    std::span<std::complex<double>>);

}  // namespace lowspan::detail
