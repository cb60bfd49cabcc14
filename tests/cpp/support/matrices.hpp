#pragma once

// Host matrices for tests, and arithmetic on them that shares no code with the library.

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <random>
#include <vector>

#include "backend/host.hpp"

namespace lowspan::test {

using namespace detail;

using AllTypes = testing::Types<float, double, std::complex<float>, std::complex<double>>;
using Random = std::mt19937_64;
/// The type of the oracle's arithmetic.
template <class T>
using Oracle = Wide<std::remove_const_t<T>>;

/// A matrix with `padding` NaNs after each line.
template <class T, class Entry>
Matrix<T> tabulate(Index rows, Index cols, const Entry& entry, Order order = Order::column_major,
                   Index padding = 0) {
  const bool by_rows = order == Order::row_major;
  const Matrix<T> all =
      host_matrix<T>(rows + (by_rows ? 0 : padding), cols + (by_rows ? padding : 0), order);
  std::fill_n(all.data(), all.rows() * all.cols(), T(std::numeric_limits<Real<T>>::quiet_NaN()));
  for (Index j = 0; j < cols; ++j) {
    for (Index i = 0; i < rows; ++i) all(i, j) = static_cast<T>(entry(i, j));
  }
  return {all.block(0, 0, rows, cols), all.owner()};
}

template <class T>
Matrix<T> random_matrix(Random& random, Index rows, Index cols, Order order = Order::column_major,
                        Index padding = 0) {
  std::uniform_real_distribution<double> uniform(-1, 1);
  const auto entry = [&](Index, Index) {
    Wide<T> value = uniform(random);
    if constexpr (is_complex<T>) value.imag(uniform(random));
    return value;
  };
  return tabulate<T>(rows, cols, entry, order, padding);
}

/// A·B, or Aᴴ·B.
template <class A, class B>
Matrix<Oracle<A>> times(const MatrixView<A>& a, const MatrixView<B>& b, bool adjoint_a = false) {
  return tabulate<Oracle<A>>(adjoint_a ? a.cols() : a.rows(), b.cols(), [&](Index i, Index j) {
    Oracle<A> sum = 0;
    for (Index k = 0; k < b.rows(); ++k) {
      sum += conj_if(adjoint_a, Oracle<A>(adjoint_a ? a(k, i) : a(i, k))) * Oracle<A>(b(k, j));
    }
    return sum;
  });
}

template <class A, class B>
Matrix<Oracle<A>> minus(const MatrixView<A>& a, const MatrixView<B>& b) {
  EXPECT_EQ(a.rows(), b.rows());
  EXPECT_EQ(a.cols(), b.cols());
  return tabulate<Oracle<A>>(a.rows(), a.cols(), [&](Index i, Index j) {
    return Oracle<A>(a(i, j)) - Oracle<A>(b(i, j));
  });
}

/// NaN if any entry is.
template <class T>
double one_norm(const MatrixView<T>& a) {
  double largest = 0;
  for (Index j = 0; j < a.cols(); ++j) {
    double sum = 0;
    for (Index i = 0; i < a.rows(); ++i) sum += std::abs(a(i, j));
    if (std::isnan(sum)) return sum;
    largest = std::max(largest, sum);
  }
  return largest;
}

template <class T>
double frobenius(const MatrixView<T>& a) {
  const double scale = one_norm(a);
  if (scale == 0) return 0;
  double sum = 0;
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = 0; i < a.rows(); ++i) sum += square(std::abs(Oracle<T>(a(i, j))) / scale);
  }
  return scale * std::sqrt(sum);
}

inline Matrix<double> identity(Index rows, Index cols) {
  return tabulate<double>(rows, cols, [](Index i, Index j) { return i == j; });
}

/// ‖I − QᴴQ‖₁
template <class T>
double orthogonality(const MatrixView<T>& q) {
  return one_norm(minus(times(q, q, true), identity(q.cols(), q.cols())));
}

/// A matrix with singular values `value(i)`: a diagonal, reflected at random from both sides.
template <class T, class Value>
Matrix<T> with_spectrum(Index rows, Index cols, const Value& value, std::uint64_t seed = 1,
                        Order order = Order::column_major, Index padding = 0) {
  using W = Wide<T>;
  Random random(seed);
  const Matrix<W> a =
      tabulate<W>(rows, cols, [&](Index i, Index j) { return i == j ? value(i) : 0.0; });
  for (int turn = 0; turn < 12 && !a.empty(); ++turn) {
    const View<W> side = turn % 2 == 0 ? View<W>(a) : a.transposed();
    const Matrix<W> v = random_matrix<W>(random, side.rows(), 1);
    const Matrix<W> w = times(v, side, true);
    const double tau = 2 / square(frobenius(v));
    for (Index j = 0; j < side.cols(); ++j) {
      for (Index i = 0; i < side.rows(); ++i) side(i, j) -= tau * v(i, 0) * w(0, j);
    }
  }
  return tabulate<T>(rows, cols, a, order, padding);
}

inline double harmonic(Index i) { return 1 / static_cast<double>(i + 1); }

/// U·diag(s)
template <class T, class R>
Matrix<Wide<T>> weighted(const Matrix<T>& u, const std::vector<R>& s) {
  return tabulate<Wide<T>>(u.rows(), u.cols(), [&](Index i, Index j) {
    return Wide<T>(u(i, j)) * static_cast<double>(s[j]);
  });
}

/// Expects the promise of a report, for a result whose product is `approximation`.
template <class T, class ReportType>
void expect_promise(const Matrix<T>& a, const Matrix<Wide<T>>& approximation,
                    const ReportType& report, double rtol) {
  const double norm = frobenius(a);
  const double residual = frobenius(minus(a, approximation));
  EXPECT_TRUE(report.converged);
  EXPECT_LE(residual, rtol * norm);
  EXPECT_NEAR(report.error, residual, std::max(0.01 * residual, 20 * eps<T> * norm));
}

}  // namespace lowspan::test
