// What only the CPU does, on every instruction set, against plain loops and on teams of any size.

#include <array>
#include <numeric>

#include "backend/blocking.hpp"
#include "backend/hermitian.hpp"
#include "backend/sparse_product.hpp"
#include "backend/tally.hpp"
#include "support/teams.hpp"

namespace lowspan::test {
namespace {

using Shape = std::array<Index, 3>;

/// conj(A)·Aᵀ. Its diagonal has terms of one sign, so a plain sum would be less accurate than the
/// kernels are.
template <class T>
Matrix<Wide<T>> gram_of_rows(ConstView<T> a) {
  return tabulate<Wide<T>>(a.rows(), a.rows(), [&](Index i, Index j) {
    Wide<T> total = 0;
    for (Index first = 0; first < a.cols() && i >= j; first += 32) {
      Wide<T> run = 0;
      for (Index k = first; k < std::min(first + 32, a.cols()); ++k)
        run += conj_if(true, Wide<T>(a(i, k))) * Wide<T>(a(j, k));
      total += run;
    }
    return total;
  });
}

template <class T>
class HostTest : public testing::Test {
 protected:
  /// On each set of kernels, `find` must give `expected` to within `units` of eps in each entry.
  template <class Expected, class Find>
  static void expect(const Expected& expected, double units, const Find& find) {
    for (Kernels kernels : kernel_sets()) {
      SCOPED_TRACE(kernels.name);
      // Small problems then take several stages, and fetch ahead.
      kernels.tuning.shared_bytes = 128 << 10;
      kernels.tuning.l2_reach = 4 << 10;
      const auto difference = minus(on_any_team(kernels, find), expected);
      for (Index i = 0; i < difference.rows(); ++i)
        ASSERT_LE(one_norm(difference.row_range(i, 1)), units * eps<T>) << "in row " << i;
    }
  }

  static Matrix<T> dense_of(const Compressed<T>& a) {
    Matrix<T> out = tabulate<T>(a.rows(), a.cols, [](Index, Index) { return 0; });
    a.scatter(0, 0, out);
    return out;
  }

  Random random{11};
};

TYPED_TEST_SUITE(HostTest, AllTypes);

TYPED_TEST(HostTest, PackedProductsAndGramMatricesRoundAlikeOnAnyTeam) {
  using T = TypeParam;
  for (const auto& [m, n, k] : {Shape{40, 36, 1100}, {1030, 34, 50}, {140, 200, 300}}) {
    for (const Order order : {Order::row_major, Order::column_major}) {
      const Matrix<T> a = random_matrix<T>(this->random, m, k, order);
      const Matrix<T> b = random_matrix<T>(this->random, k, n);
      this->expect(times(a, b), 8 * k, [&] { return product<T>(host_queue<T>(), a, b); });
      const ConstView<T> wide = order == Order::row_major ? b.transposed() : a.row_range(0, 40);
      const auto lower = [](const auto& g) {
        return tabulate<T>(g.rows(), g.cols(),
                           [&](Index i, Index j) { return i < j ? 0 : g(i, j); });
      };
      this->expect(gram_of_rows(wide), 8 * k, [&] {
        const Matrix<T> g = host_matrix<T>(wide.rows(), wide.rows());
        host_queue<T>().lower_gram({wide, true}, 0, g);
        return lower(g);
      });
    }
  }
}

TYPED_TEST(HostTest, FusedUpdatesRoundAlikeOnAnyTeam) {
  using T = TypeParam;
  for (const Order order : {Order::row_major, Order::column_major}) {
    const Matrix<T> c = random_matrix<T>(this->random, 210, 800, order);
    const Matrix<T> v = random_matrix<T>(this->random, 210, 5);
    const Matrix<T> w = random_matrix<T>(this->random, 5, 800);
    const Matrix<T> omega = random_matrix<T>(this->random, 800, 3);
    const auto updated = minus(c, times(v, w));
    const auto sample = [&](Index width, double* squares) {
      Matrix<T> y = host_matrix<T>(210, width);
      host_queue<T>().update(
          {copy_of<T>(host_queue<T>(), c, order), v, w, squares, omega.col_range(0, width), y});
      return y;
    };
    double exact = 0;
    ReferenceQueue<Wide<T>>().sum_squares(updated, 1, &exact);
    this->expect(times(updated, omega), 1600, [&] {
      double squares = 0;
      return sample(3, &squares);
    });
    for (const Index width : {0, 3}) {
      this->expect(identity(1, 1), 8, [&] {
        Matrix<double> squares = host_matrix<double>(1, 1);
        sample(width, squares.data());
        squares(0, 0) /= exact;
        return squares;
      });
    }
  }
}

TYPED_TEST(HostTest, SweepsConvertWhatTheyRead) {
  using T = TypeParam;
  for (const auto& [m, n, b] : {Shape{301, 530, 9}, {2300, 40, 3}, {1024, 100, 12}}) {
    const Matrix<T> stored = random_matrix<T>(this->random, m, n);
    const Matrix<T> x = random_matrix<T>(this->random, m, b);
    for (const double shift : {0.0, 0.25}) {
      Entries entries = entries_of<T>(stored);
      if (shift != 0) entries.map = Affine::of(std::vector<double>(m * parts<T>, shift), {}, true);
      const auto a = tabulate<T>(m, n, [&](Index i, Index j) {
        T entry = stored(i, j) - static_cast<Real<T>>(shift);
        if constexpr (is_complex<T>) entry -= T(0, shift);
        return entry;
      });
      const Matrix<T> z = converted<T>(times(a, x, true));
      const auto product_with = [&](bool flipped, const Matrix<T>& panel) {
        Matrix<T> y = host_matrix<T>(flipped ? n : m, b);
        Host<T>::multiply(entries, flipped, panel, y);
        return y;
      };
      this->expect(z, m, [&] { return product_with(true, x); });
      this->expect(times(a, z), m * n, [&] { return product_with(false, z); });
      this->expect(times(a, z), m * n, [&] {
        EXPECT_TRUE(Host<T>::fuses_power_step(entries, false, b));
        Matrix<T> y = host_matrix<T>(m, b);
        Host<T>::power_step(entries, false, x, {}, y);
        return y;
      });
    }
  }
}

TYPED_TEST(HostTest, DecodesEveryEncoding) {
  using T = TypeParam;
  if constexpr (!is_complex<T>) {
    const auto check = [&]<class Stored>(Encoding encoding, const auto& value_of, Stored low) {
      std::vector<Stored> stored(7 * 41);
      std::iota(stored.begin(), stored.end(), low);
      for (const Index stride : {1, 7}) {
        const Entries a{{stored.data(), encoding, false, 41, 7, stride, stride == 1 ? 41 : 1}, 0.5};
        const auto exact = tabulate<T>(41, 7, [&](Index i, Index j) {
          return 0.5 * value_of(stored[i * stride + j * a.stored.col_stride]);
        });
        this->expect(exact, 0, [&] {
          Matrix<T> to = host_matrix<T>(41, 7);
          Host<T>::decode(a, 0, 0, to);
          return to;
        });
      }
    };
    const auto itself = [](auto x) { return static_cast<double>(x); };
    check(Encoding::int8, itself, std::int8_t{-128});
    check(Encoding::int16, itself, std::int16_t{-100});
    check(Encoding::int32, itself, std::int32_t{-2000000000});
    check(Encoding::int64, itself, std::int64_t{-5000000000});
    check(Encoding::uint8, itself, std::uint8_t{0});
    check(Encoding::uint16, itself, std::uint16_t{65000});
    check(Encoding::uint32, itself, std::uint32_t{4000000000});
    check(Encoding::uint64, itself, std::uint64_t{1} << 63);
    check(Encoding::float32, itself, -100.5F);
    check(Encoding::float64, itself, -100.1);
    check(Encoding::boolean, [](int byte) { return byte != 0 ? 1.0 : 0.0; }, std::uint8_t{0});
    // Negative numbers on both sides of the smallest normal half.
    check(
        Encoding::float16, [](int bits) { return -std::ldexp(bits - 0x8000, -24); },
        std::uint16_t{0x8380});
    check(
        Encoding::bfloat16, [](int bits) { return std::ldexp(128 + bits % 128, bits / 128 - 134); },
        std::uint16_t{0x3f00});
  }
}

TYPED_TEST(HostTest, MultipliesSparseMatricesByPanelsOfEveryWidth) {
  using T = TypeParam;
  for (const auto& [m, n, percent] : {Shape{700, 30, 40}, {60, 600, 3}}) {
    const RandomSparse<T> a(this->random, m, n, 0.01 * static_cast<double>(percent));
    const Compressed<T> lines = Compressed<T>::from_lines(a.view());
    for (const Index width : {1, 5, 16, 17, 70}) {
      const Matrix<T> x = random_matrix<T>(this->random, n, width);
      for (const bool conjugate : {false, true}) {
        this->expect(conjugate ? times(a.dense.transposed(), x, true) : times(a.dense, x), n, [&] {
          Matrix<T> y = host_matrix<T>(m, width);
          SparseProduct<T>(lines).multiply(conjugate, x, y);
          return y;
        });
      }
      if (is_complex<T>) continue;
      this->expect(times(a.dense, times(a.dense, x), true), m * n, [&] {
        Matrix<T> y = host_matrix<T>(n, width);
        SparseProduct<T>(lines).multiply_twice(x, y);
        return y;
      });
    }
  }
}

TYPED_TEST(HostTest, TransposesMapsAndMergesSparseMatrices) {
  using T = TypeParam;
  RandomSparse<T> a(this->random, 90, 50, 0.3);
  this->expect(a.dense.transposed(), 0,
               [&] { return this->dense_of(Compressed<T>::from_lines(a.view()).transposed()); });

  for (const bool in_rows : {false, true}) {
    std::vector<double> shifts(90 * parts<T>);
    shifts[3 * parts<T>] = 1;
    const auto expected = tabulate<T>(90, 50, [&](Index i, Index j) {
      return a.dense(i, j) - static_cast<Real<T>>((in_rows ? i : j) == 3);
    });
    this->expect(expected, 0, [&] {
      return this->dense_of(
          Compressed<T>::from_lines(a.view()).mapped(Affine::of(shifts, {}, in_rows)));
    });
  }

  // Folding the columns over leaves the indices unsorted, and repeats many.
  for (Index& j : a.indices) j = j < 25 ? j : 49 - j;
  const auto folded = tabulate<T>(
      90, 50, [&](Index i, Index j) { return j < 25 ? a.dense(i, j) + a.dense(i, 49 - j) : 0; });
  this->expect(folded, 0, [&] { return this->dense_of(Compressed<T>::from_lines(a.view())); });
}

TYPED_TEST(HostTest, TalliesFeatures) {
  using T = TypeParam;
  const RandomSparse<T> a(this->random, 1100, 75, 0.5);
  const Index reals = 75 * parts<T>;
  const auto expected = tabulate<double>(reals, 3, [&](Index k, Index field) {
    long double found = 0;
    for (Index i = 0; i < 1100; ++i) {
      const long double x =
          reinterpret_cast<const Real<T>*>(&a.dense(i, k / parts<T>))[k % parts<T>];
      found = field == 0 ? found + x : field == 1 ? found + x * x : std::max(found, std::abs(x));
    }
    return found;
  });
  const auto check = [&](const auto& add) {
    this->expect(expected, 1000 * eps<double> / eps<T>, [&] {
      Tally tally(reals);
      add(tally);
      return tabulate<double>(reals, 3, [&](Index k, Index field) {
        return field == 0 ? tally.sum(k) : field == 1 ? tally.squares(k) : tally.largest(k);
      });
    });
  };
  const Matrix<T> by_rows = tabulate<T>(1100, 75, a.dense, Order::row_major);
  const Compressed<T> lines = Compressed<T>::from_lines(a.view());
  check([&](Tally& tally) { tally.add<T>(entries_of<T>(a.dense), 0); });
  check([&](Tally& tally) { tally.add<T>(entries_of<T>(by_rows), 0); });
  check([&](Tally& tally) { tally.add(lines, {}, 0); });
  check([&](Tally& tally) { tally.add(lines.transposed(), {.in_rows = true}, 0); });
}

TYPED_TEST(HostTest, ReflectorsFactorAPanelOfAnyMagnitude) {
  using T = TypeParam;
  const double reach = sizeof(Real<T>) == 4 ? 0x1p90 : 0x1p800;
  for (const auto& [m, n, zero] : {Shape{1, 1, -1}, {7, 7, -1}, {50, 13, 2}, {133, 32, 0}}) {
    const Matrix<T> y = random_matrix<T>(this->random, m, n);
    if (zero >= 0) std::fill_n(&y(0, zero), m, T(0));
    const Matrix<T> memory = host_matrix<T>(Reflections<T>::memory_for(m, n), 1);
    const Reflections<T> h(memory.data(), m, n);
    for (const double scale : {1.0, reach, 1 / reach}) {
      this->expect(y, 4 * n + 8, [&] {
        const Matrix<T> r = host_matrix<T>(n, n);
        h.factor(copy_of<T>(host_queue<T>(), y, Order::column_major, scale), r);
        const Matrix<T> rebuilt = host_matrix<T>(m, n);
        h.apply(false, r, rebuilt);
        return copy_of<T>(host_queue<T>(), rebuilt, Order::column_major, 1 / scale);
      });
    }
    this->expect(identity(m, m), 4 * n + 8, [&] {
      Matrix<T> q = tabulate<T>(m, m, identity(m, m));
      h.apply(false, q, q);
      EXPECT_LE(orthogonality(q), 30 * m * eps<T>);
      h.apply(true, q, q);
      return converted<Wide<T>>(q);
    });
  }
}

TYPED_TEST(HostTest, ReducesHermitianMatricesAndBisectsTheirValues) {
  using T = TypeParam;
  if constexpr (std::is_same_v<T, Wide<T>>) {
    for (const Index order : {1, 2, 9, 40, 270}) {
      const auto value = [](Index i) { return i < 5 ? 1.0 : i % 7 == 0 ? 0 : harmonic(i); };
      const Matrix<T> root = with_spectrum<T>(order, order, value);
      const Matrix<T> a = times(root, root, true);
      Matrix<double> expected =
          tabulate<double>(order, 1, [&](Index i, Index) { return 2 * square(value(i)); });
      std::sort(expected.data(), expected.data() + order);
      this->expect(expected, 100, [&] {
        const Matrix<T> memory = host_matrix<T>(Reflections<T>::memory_for(order, order - 1), 1);
        std::vector<double> diagonal(order);
        std::vector<T> below(order);
        reduce_to_tridiagonal<T>(a, 2, {memory.data(), order, order - 1}, diagonal, below);
        std::vector<double> sizes(order);
        std::ranges::transform(below, sizes.begin(), [](T x) { return std::abs(x); });
        const std::vector<double> values = bisected_values(diagonal, sizes);
        return tabulate<double>(order, 1, [&](Index i, Index) { return values[i]; });
      });
    }
  }
}

}  // namespace
}  // namespace lowspan::test
