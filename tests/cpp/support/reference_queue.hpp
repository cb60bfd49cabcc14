#pragma once

#include "backend/host_queue.hpp"
#include "backend/philox_host.hpp"

namespace lowspan::test {

using namespace detail;

template <class T>
using Exact = std::conditional_t<is_complex<T>, std::complex<long double>, long double>;

/// The back end that the others are held against: plain loops, with sums in a wider type.
template <class T>
class ReferenceQueue final : public HostQueue<T> {
  using Sum = std::conditional_t<sizeof(Real<T>) == 4, Wide<T>, Exact<T>>;

 public:
  void copy(Operand<T> from, View<T> to, double scale) override {
    each(to, [&](Index i, Index j) { to(i, j) = static_cast<T>(scale * Wide<T>(from(i, j))); });
  }

  void set_diagonal(View<T> a, Real<T> diagonal) override {
    each(a, [&](Index i, Index j) { a(i, j) = i == j ? diagonal : 0; });
  }

  void gaussian(Draw draw, View<T> a) override {
    each(a, [&](Index i, Index j) {
      const Index position = i * parts<T>;
      float x[4];
      lowspan_gaussian4(draw.seed, draw.substream, draw.first_column + j, position / 4, &x[0],
                        &x[1], &x[2], &x[3]);
      a(i, j) = x[position % 4];
      if constexpr (is_complex<T>) a(i, j).imag(x[position % 4 + 1]);
    });
  }

  void multiply(Real<T> alpha, Operand<T> a, Operand<T> b, Real<T> beta, View<T> c) override {
    each(c, [&](Index i, Index j) {
      Sum sum = 0;
      for (Index k = 0; k < a.cols(); ++k) sum += Sum(a(i, k)) * Sum(b(k, j));
      c(i, j) = static_cast<T>(Sum(alpha) * sum + (beta == 0 ? Sum(0) : Sum(beta) * Sum(c(i, j))));
    });
  }

  void sum_squares(ConstView<T> a, double scale, double* host) override {
    long double sum = 0;
    each(a, [&](Index i, Index j) { sum += std::norm(Exact<T>(scale * Wide<T>(a(i, j)))); });
    *host = static_cast<double>(sum);
  }

  void row_squares(ConstView<T> a, double* host) override {
    for (Index i = 0; i < a.rows(); ++i) sum_squares(a.row_range(i, 1), 1, host + i);
  }

  std::unique_ptr<Queue<T>> sibling() override { return std::make_unique<ReferenceQueue>(); }

 private:
  template <class M, class Visit>
  static void each(const M& a, const Visit& visit) {
    for (Index j = 0; j < a.cols(); ++j) {
      for (Index i = 0; i < a.rows(); ++i) visit(i, j);
    }
  }
};

}  // namespace lowspan::test
