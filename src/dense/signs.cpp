#include "dense/signs.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "backend/blocking.hpp"

namespace lowspan::detail {
namespace {

/// Magnitudes tie if they differ by at most this many eps. Raising the first by as much stays
/// within the 20 eps·‖A‖ to which an error is reported.
constexpr double widest_tie = 16;

template <class T>
double size_of(T x) {
  if constexpr (is_complex<T>) {
    return std::sqrt(square(x.real()) + square(x.imag()));
  } else {
    return std::abs(x);
  }
}

// Separate lanes let the compiler use vectors.
template <class T>
double largest_size(const T* x, Index count) {
  constexpr Index lanes = 8;
  std::array<double, lanes> largest{};
  Index i = 0;
  for (; i + lanes <= count; i += lanes) {
    for (Index k = 0; k < lanes; ++k) largest[k] = std::max(largest[k], size_of(x[i + k]));
  }
  for (; i < count; ++i) largest[0] = std::max(largest[0], size_of(x[i]));
  return std::ranges::max(largest);
}

/// A table with a row for each process, of which this one fills its own.
template <class U>
Matrix<U> table_for(const Axis& axis, Index cols) {
  Matrix<U> table = host_matrix<U>(axis.sharded() ? std::ssize(axis.starts()) - 1 : 1, cols);
  std::fill_n(table.data(), table.rows() * cols, U(0));
  return table;
}

template <class T>
void turn(View<T> x, Index j, Wide<T> factor) {
  if (factor == 1.0 || x.rows() == 0) return;
  T* const column = &x(0, j);
  for (Index i = 0; i < x.rows(); ++i) column[i] = static_cast<T>(Wide<T>(column[i]) * factor);
}

/// Fixes the signs of a host panel, and returns the phase that it has taken out of each column.
template <class T>
std::vector<Wide<T>> take_out_phases(const Axis& rows, View<T> x, double tie_width) {
  using W = Wide<T>;
  const Index me = rows.sharded() ? rows.process() : 0;
  const Work work = traffic<T>("signs", 2 * x.rows() * x.cols());
  const Matrix<double> sizes = table_for<double>(rows, x.cols());
  if (x.rows() > 0)
    parallel_for(x.cols(), work, [&](Index j) { sizes(me, j) = largest_size(&x(0, j), x.rows()); });
  rows.sum_on_host<double>(sizes);

  // The first process with an entry that ties with the largest has the entry that decides.
  std::vector<Index> places(x.cols(), -1);
  std::vector<double> largest(x.cols());
  std::vector<W> phases(x.cols());
  parallel_for(x.cols(), work, [&](Index j) {
    const std::span<const double> all(&sizes(0, j), sizes.rows());
    largest[j] = std::ranges::max(all);
    const auto ties = [least = largest[j] * (1 - tie_width * eps<T>)](double size) {
      return size >= least;
    };
    if (largest[j] == 0 || std::ranges::find_if(all, ties) - all.begin() != me) return;
    const T* const column = &x(0, j);
    places[j] =
        std::find_if(column, column + x.rows(), [&](T e) { return ties(size_of(e)); }) - column;
    phases[j] = W(column[places[j]]) / size_of(column[places[j]]);
  });
  rows.sum_on_host<W>({phases.data(), x.cols(), 1});

  parallel_for(x.cols(), work, [&](Index j) {
    if (largest[j] == 0) phases[j] = 1;
    turn(x, j, conj_if(true, phases[j]));
    if (places[j] < 0) return;
    double size = largest[j];
    if constexpr (is_complex<T>) {
      // Turning has rounded the entries, which must not have lifted a rival above this one.
      const auto rivals = [least = size * (1 - 2 * eps<T>)](double other) {
        return other >= least;
      };
      x(places[j], j) = sizes(me, j) = 0;
      if (rivals(largest_size(&x(0, j), x.rows())) ||
          std::any_of(&sizes(0, j), &sizes(0, j) + sizes.rows(), rivals))
        size *= 1 + 2 * eps<T>;
    }
    x(places[j], j) = static_cast<Real<T>>(size);
  });
  return phases;
}

}  // namespace

template <class T>
void fix_signs(Queue<T>& queue, const Axis& rows, View<T> x, View<T> y, double tolerance) {
  if (x.cols() == 0) return;
  // A change of δ adds δ² / 2e to an error e, which this keeps below half an eps.
  const double tie_width = std::min(widest_tie, std::sqrt(tolerance / eps<T>));
  const Index count = y.cols();
  if (queue.is_host()) {
    const std::vector<Wide<T>> phases = take_out_phases(rows, x, tie_width);
    return parallel_for(count, traffic<T>("signs", 2 * y.rows() * count),
                        [&](Index j) { turn(y, j, phases[j]); });
  }
  const Matrix<T> host = to_host(queue, x);
  const std::vector<Wide<T>> phases = take_out_phases<T>(rows, host, tie_width);
  queue.upload(host, x);
  if (count == 0) return;
  const Matrix<Wide<T>> diagonal = host_matrix<Wide<T>>(count, count);
  host_queue<Wide<T>>().set_diagonal(diagonal, 0);
  for (Index j = 0; j < count; ++j) diagonal(j, j) = phases[j];
  queue.copy(product(queue, y, to_device(queue, diagonal)), y, 1);
}

#define LOWSPAN_SIGNS(T) template void fix_signs(Queue<T>&, const Axis&, View<T>, View<T>, double);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_SIGNS)

}  // namespace lowspan::detail
