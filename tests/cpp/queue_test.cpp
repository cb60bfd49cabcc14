// Each operation of each back end, against the reference.

#include <array>
#include <cstring>

#include "backend/blocking.hpp"
#include "support/backends.hpp"
#include "support/matrices.hpp"

namespace lowspan::test {
namespace {

constexpr std::array orders{Order::column_major, Order::row_major};

/// The same entries on the host and, as an inner block of a larger matrix, in a queue's memory.
template <class T>
class Mirrored {
 public:
  Mirrored(Queue<T>& queue, Random& random, Index rows, Index cols, Order order, bool nan = false)
      : queue_(queue), by_rows_(order == Order::row_major) {
    if (by_rows_) std::swap(rows, cols);
    host_ = random_matrix<T>(random, rows + 3, cols + 1);
    for (Index j = 0; nan && j < cols; ++j) {
      std::fill_n(&host_(1, j + 1), rows, T(std::numeric_limits<Real<T>>::quiet_NaN()));
    }
    device_ = to_device(queue, host_);
  }

  View<T> host() const { return inner(host_); }
  View<T> device() const { return inner(device_); }

  /// The largest difference, the border included.
  double mismatch() const {
    const auto difference = minus(to_host(queue_, device_), host_);
    return one_norm(View<Wide<T>>(difference.data(), 1, host_.rows() * host_.cols()));
  }

 private:
  View<T> inner(const Matrix<T>& all) const {
    const View<T> block = all.block(1, 1, all.rows() - 3, all.cols() - 1);
    return by_rows_ ? block.transposed() : block;
  }

  Queue<T>& queue_;
  bool by_rows_;
  Matrix<T> host_;
  Matrix<T> device_;
};

template <class T>
class QueueTest : public testing::Test {
 protected:
  template <class Check>
  void on_each_backend(const Check& check) {
    for (const Backend<T>& backend : all_backends<T>()) {
      if (backend.name == "reference") continue;
      SCOPED_TRACE(backend.name);
      check(*backend.open());
    }
  }

  /// Bits of `variant`: the orders of A, B and C, the conjugation of A and B, and β.
  void check_product(Queue<T>& queue, Index m, Index n, Index k, unsigned variant) {
    const auto bit = [&](int index) { return (variant >> index & 1U) != 0; };
    const Real<T> beta = bit(5) ? 1 : 0;
    const Mirrored<T> a(queue, random, m, k, orders[bit(0)]);
    const Mirrored<T> b(queue, random, k, n, orders[bit(1)]);
    const Mirrored<T> c(queue, random, m, n, orders[bit(2)], beta == 0);
    reference.multiply(-2, {a.host(), bit(3)}, {b.host(), bit(4)}, beta, c.host());
    queue.multiply(-2, {a.device(), bit(3)}, {b.device(), bit(4)}, beta, c.device());
    EXPECT_LE(c.mismatch(), 8 * eps<T> * static_cast<double>(k + 1))
        << m << " x " << n << " x " << k << ", variant " << variant;
    EXPECT_EQ(a.mismatch() + b.mismatch(), 0);
  }

  Random random{7};
  ReferenceQueue<T> reference;
};

TYPED_TEST_SUITE(QueueTest, AllTypes);

TYPED_TEST(QueueTest, MultipliesAroundEveryTileAndVectorWidth) {
  constexpr std::array sizes{0, 1, 2, 3, 5, 6, 7, 8, 9, 15, 16, 17, 25, 31, 32, 33, 49, 65};
  this->on_each_backend([&](Queue<TypeParam>& queue) {
    const auto size = [&] { return sizes[this->random() % sizes.size()]; };
    for (unsigned variant = 0; variant < 256; ++variant) {
      this->check_product(queue, size(), size(), size(), variant);
    }
  });
}

TYPED_TEST(QueueTest, MultipliesShapesThatAreStreamedBlockedOrSplitInDepth) {
  constexpr std::array<std::array<Index, 3>, 8> shapes{{{1100, 5, 140},
                                                        {66, 70, 1030},
                                                        {35, 1030, 50},
                                                        {7, 9, 9000},
                                                        {150, 140, 270},
                                                        {3, 2100, 3},
                                                        {600, 70, 9},
                                                        {1030, 2, 1021}}};
  this->on_each_backend([&](Queue<TypeParam>& queue) {
    for (const auto& [m, n, k] : shapes) {
      for (const unsigned variant : {0b001000U, 0b110111U})
        this->check_product(queue, m, n, k, variant);
    }
  });
}

TYPED_TEST(QueueTest, MultipliesShapesWithLongLinesAndNarrowPanels) {
  constexpr std::array<std::array<Index, 3>, 5> shapes{
      {{263, 7, 29}, {29, 4, 263}, {300, 3, 3301}, {4500, 5, 7}, {7, 8, 4500}}};
  this->on_each_backend([&](Queue<TypeParam>& queue) {
    for (const auto& [m, n, k] : shapes) {
      for (const unsigned variant : {0b000000U, 0b101001U, 0b011110U, 0b110011U})
        this->check_product(queue, m, n, k, variant);
    }
  });
}

TYPED_TEST(QueueTest, FormsTheLastRowsOfAGramMatrixBelowItsDiagonal) {
  using T = TypeParam;
  constexpr std::array<std::array<Index, 3>, 3> shapes{
      {{40, 9, 5}, {197, 197, 3}, {201, 193, 130}}};
  this->on_each_backend([&](Queue<T>& queue) {
    for (const auto& [m, last, k] : shapes) {
      for (const bool variant : {false, true}) {
        const Real<T> beta = variant ? 1 : 0;
        const Mirrored<T> a(queue, this->random, m, k, orders[variant]);
        const Matrix<T> expected = random_matrix<T>(this->random, last, m);
        const Matrix<T> g = to_device(queue, expected);
        const Operand<T> host(a.host(), variant);
        this->reference.multiply(1, host.row_range(m - last, last), adjoint(host), beta, expected);
        queue.lower_gram({a.device(), variant}, beta, g);
        const Matrix<T> found = to_host(queue, g);
        Index wrong = 0;
        for (Index i = 0; i < last; ++i) {
          for (Index j = 0; j <= m - last + i; ++j) {
            wrong += !(std::abs(found(i, j) - expected(i, j)) <=
                       8 * eps<T> * static_cast<double>(k + 1));
          }
        }
        EXPECT_EQ(wrong, 0) << last << " of " << m << " x " << k << ", variant " << variant;
      }
    }
  });
}

TYPED_TEST(QueueTest, UpdatesMeasuresAndSamples) {
  using T = TypeParam;
  constexpr std::array<std::array<Index, 4>, 7> shapes{{{1, 1, 1, 1},
                                                        {0, 5, 2, 2},
                                                        {50, 49, 7, 0},
                                                        {1010, 30, 17, 5},
                                                        {20, 1100, 33, 18},
                                                        {60, 70, 140, 3},
                                                        {9, 8, 260, 2}}};
  this->on_each_backend([&](Queue<T>& queue) {
    for (const auto& [m, n, b, width] : shapes) {
      for (const Order order : orders) {
        const Mirrored<T> c(queue, this->random, m, n, order);
        const Mirrored<T> v(queue, this->random, m, b, Order::column_major);
        const Mirrored<T> w(queue, this->random, b, n, order);
        const Mirrored<T> omega(queue, this->random, n, width, Order::column_major);
        const Mirrored<T> y(queue, this->random, m, width, Order::column_major, true);
        const Matrix<double> squares = queue.template staging<double>(1, 1);
        double expected = 0;
        this->reference.update({c.host(), v.host(), adjoint(w.host().transposed()), &expected,
                                omega.host(), y.host()});
        queue.update({c.device(), v.device(), adjoint(w.device().transposed()), squares.data(),
                      omega.device(), y.device()});
        EXPECT_LE(c.mismatch(), 4 * eps<T> * (b + 1));
        EXPECT_LE(y.mismatch(), 4 * eps<T> * (b + 1) * n);
        EXPECT_NEAR(squares(0, 0), expected, 30 * eps<T> * expected);
      }
    }
  });
}

TYPED_TEST(QueueTest, TakesAPowerStep) {
  using T = TypeParam;
  this->on_each_backend([&](Queue<T>& queue) {
    for (const auto& [m, n, b] :
         {std::array<Index, 3>{1, 1600, 1}, {133, 1555, 16}, {20, 3100, 21}}) {
      const Mirrored<T> a(queue, this->random, m, n, Order::column_major);
      const Mirrored<T> x(queue, this->random, m, b, Order::column_major);
      const Mirrored<T> z(queue, this->random, n, b, Order::column_major, true);
      const Mirrored<T> y(queue, this->random, m, b, Order::column_major, true);
      // A single row is one line, and takes no sweep.
      EXPECT_EQ(queue.fuses_power_step(a.device(), b), queue.is_host() && m > 1);
      this->reference.power_step({a.host(), b == 16}, x.host(), z.host(), y.host());
      queue.power_step({a.device(), b == 16}, x.device(), z.device(), y.device());
      EXPECT_LE(z.mismatch(), 4 * eps<T> * (m + 1));
      EXPECT_LE(y.mismatch(), 4 * eps<T> * (m + 1) * n);
    }
  });
}

TYPED_TEST(QueueTest, CopiesScalesAndFillsExactly) {
  using T = TypeParam;
  this->on_each_backend([&](Queue<T>& queue) {
    for (const auto& [m, n] : {std::array<Index, 2>{0, 3}, {1, 1}, {5, 1}, {37, 150}, {301, 130}}) {
      for (unsigned variant = 0; variant < 16; ++variant) {
        const Mirrored<T> from(queue, this->random, m, n, orders[variant % 2]);
        const Mirrored<T> to(queue, this->random, m, n, orders[variant / 2 % 2], true);
        const double scale = variant / 4 % 2 == 0 ? 1 : 0x1p-40;
        this->reference.copy({from.host(), variant >= 8}, to.host(), scale);
        queue.copy({from.device(), variant >= 8}, to.device(), scale);
        this->reference.set_diagonal(from.host(), 2);
        queue.set_diagonal(from.device(), 2);
        EXPECT_EQ(to.mismatch() + from.mismatch(), 0);
      }
    }
  });
}

TYPED_TEST(QueueTest, SumsSquaresInDoublePrecision) {
  using T = TypeParam;
  this->on_each_backend([&](Queue<T>& queue) {
    for (const auto& [m, n] : {std::array<Index, 2>{3, 0}, {1, 1}, {19, 2100}, {700, 61}}) {
      for (const Order order : orders) {
        const Mirrored<T> a(queue, this->random, m, n, order);
        const Matrix<double> found = queue.template staging<double>(m + 1, 1);
        std::vector<double> expected(m + 1);
        this->reference.row_squares(a.host(), expected.data());
        this->reference.sum_squares(a.host(), 0x1p200, &expected[m]);
        queue.row_squares(a.device(), found.data());
        queue.sum_squares(a.device(), 0x1p200, &found(m, 0));
        queue.synchronize();
        for (Index i = 0; i <= m; ++i) EXPECT_NEAR(found(i, 0), expected[i], 4e-15 * expected[i]);
      }
    }
  });
}

TYPED_TEST(QueueTest, DrawsTheSameGaussianNumbersEverywhere) {
  using T = TypeParam;
  this->on_each_backend([&](Queue<T>& queue) {
    for (const Index rows : {0, 1, 6, 131, 2050}) {
      const Mirrored<T> a(queue, this->random, rows, 5, Order::column_major, true);
      const Draw draw{0xfedcba9876543210, 3, 70};
      this->reference.gaussian(draw, a.host());
      queue.gaussian(draw, a.device());
      // A device's division and square root need not be correctly rounded.
      EXPECT_LE(a.mismatch(), queue.is_host() ? 0 : 4e-6);
    }
  });
}

TEST(Philox, MatchesThePublishedVectors) {
  const lowspan_words zeros = lowspan_philox({0, 0, 0, 0}, 0);
  EXPECT_EQ((std::array{zeros.a, zeros.b, zeros.c, zeros.d}),
            (std::array{0x6627e8d5U, 0xe169c58dU, 0xbc57ac4cU, 0x9b00dbd8U}));
  const lowspan_words pi =
      lowspan_philox({0x243f6a88, 0x85a308d3, 0x13198a2e, 0x03707344}, 0x299f31d0a4093822);
  EXPECT_EQ((std::array{pi.a, pi.b, pi.c, pi.d}),
            (std::array{0xd16cfe09U, 0x94fdccebU, 0x5001e420U, 0x24126ea1U}));
}

TEST(Philox, GivesAStandardNormalDistribution) {
  std::vector<double> x(200000);
  host_queue<double>().gaussian({5}, View<double>(x.data(), 1000, 200));
  double neighbours = 0;
  for (std::size_t i = 1; i < x.size(); ++i) neighbours += x[i] * x[i - 1];
  std::sort(x.begin(), x.end());
  const auto count = static_cast<double>(x.size());
  double distance = 0;
  for (std::size_t i = 0; i < x.size(); ++i) {
    distance = std::max(
        distance, std::abs(std::erfc(-x[i] / std::sqrt(2.0)) / 2 - static_cast<double>(i) / count));
  }
  EXPECT_LT(distance * std::sqrt(count), 1.95);  // Kolmogorov-Smirnov at 0.1%
  EXPECT_LT(std::abs(neighbours) / std::sqrt(count), 4);
}

TEST(Dispatch, FindsTheKernelsOfThisArchitecture) {
  EXPECT_STREQ(supported_kernels().back()->name, "portable");
#ifdef __aarch64__
  EXPECT_STREQ(supported_kernels().front()->name, "neon");
#endif
}

}  // namespace
}  // namespace lowspan::test
