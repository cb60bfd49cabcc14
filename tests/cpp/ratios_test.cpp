// LAPACK's test ratios, over its sizes and matrix types.

#include <array>
#include <lowspan/lowspan.hpp>

#include "support/matrices.hpp"

extern "C" void sgemqrt_(), dgemqrt_(), cgemqrt_(), zgemqrt_();

namespace lowspan::test {
namespace {

enum class Kind {
  zero,
  identity,
  diagonal,
  upper,
  lower,
  zero_columns,
  well,
  root_ill,
  ill,
  tiny,
  huge,
  count
};

template <class T>
Matrix<T> make(Kind kind, Index m, Index n, Order order) {
  const double condition = kind == Kind::ill        ? 0.1 / eps<T>
                           : kind == Kind::root_ill ? std::sqrt(0.1 / eps<T>)
                                                    : 2;
  const double small = 0.25 * std::numeric_limits<Real<T>>::min() / eps<T>;
  const double scale = kind == Kind::tiny ? small : kind == Kind::huge ? 1 / small : 1;
  const auto steps = static_cast<double>(std::max<Index>(std::min(m, n) - 1, 1));
  const auto dense = with_spectrum<Wide<T>>(
      m, n, [&](Index i) { return std::pow(condition, -static_cast<double>(i) / steps); },
      m * 100 + n);
  const auto entry = [&](Index i, Index j) -> Wide<T> {
    if (kind == Kind::identity) return i == j;
    const bool blank = kind == Kind::zero || (kind == Kind::diagonal && i != j) ||
                       (kind == Kind::upper && i > j) || (kind == Kind::lower && i < j) ||
                       (kind == Kind::zero_columns && j % 3 != 1);
    return blank ? 0.0 : scale * dense(i, j);
  };
  return tabulate<T>(m, n, entry, order, 3);
}

/// Q from V and T, by LAPACK.
template <class T>
Matrix<T> gemqrt_basis(const Matrix<T>& v, const Matrix<T>& t) {
  using Routine = void (*)(const char*, const char*, const int*, const int*, const int*, const int*,
                           const T*, const int*, const T*, const int*, T*, const int*, T*, int*,
                           std::size_t, std::size_t);
  const std::array routines{sgemqrt_, dgemqrt_, cgemqrt_, zgemqrt_};
  const auto routine = reinterpret_cast<Routine>(routines[2 * is_complex<T> + sizeof(Real<T>) / 8]);
  const int m = static_cast<int>(v.rows());
  const int k = static_cast<int>(v.cols());
  const int nb = static_cast<int>(t.rows());
  Matrix<T> q = tabulate<T>(m, k, identity(m, k));
  std::vector<T> work(nb * k);
  int info = 0;
  if (k > 0)
    routine("L", "N", &m, &k, &k, &nb, v.data(), &m, t.data(), &nb, q.data(), &m, work.data(),
            &info, 1, 1);
  EXPECT_EQ(info, 0);
  return q;
}

template <class T>
class Ratios : public testing::Test {
 protected:
  /// The other choices rotate, so that each meets every size and type somewhere.
  template <class Check>
  static void for_each_problem(const Check& check) {
    std::vector<std::array<Index, 2>> shapes{{15, 17}, {17, 16}, {31, 33}, {33, 32},
                                             {65, 63}, {64, 65}, {7, 9},   {9, 8}};
    for (const Index m : {0, 1, 2, 3, 5, 10, 50}) {
      for (const Index n : {0, 1, 2, 3, 5, 10, 50}) shapes.push_back({m, n});
    }
    Random random(3);
    for (const auto& [m, n] : shapes) {
      for (int kind = 0; kind < static_cast<int>(Kind::count); ++kind) {
        for (const Sampling sampling :
             {Sampling::automatic, Sampling::gaussian, Sampling::krylov}) {
          const Order order = random() % 2 == 0 ? Order::column_major : Order::row_major;
          Options options{
              .rank = std::min(m, n), .sampling = sampling, .overwrite = random() % 2 == 0};
          if (random() % 3 != 0) options.block_size = std::array{1, 3, 8, 16}[random() % 4];
          SCOPED_TRACE(testing::Message() << m << " x " << n << ", kind " << kind << ", sampling "
                                          << static_cast<int>(sampling) << ", block "
                                          << options.block_size.value_or(0));
          check([&, m = m, n = n] { return make<T>(static_cast<Kind>(kind), m, n, order); },
                options);
        }
      }
    }
  }

  static double unit(Index size) { return static_cast<double>(std::max<Index>(size, 1)) * eps<T>; }
};

TYPED_TEST_SUITE(Ratios, AllTypes);

TYPED_TEST(Ratios, OfQbAreBelow30) {
  using T = TypeParam;
  this->for_each_problem([&](const auto& make_a, const Options& options) {
    const Matrix<T> a = make_a();
    const Matrix<T> given = make_a();
    const QB<T> f = qb(given, options);
    const Matrix<T> q = f.Q();
    const double limit = 30 * this->unit(a.rows());
    ASSERT_EQ(f.rank, std::min(a.rows(), a.cols()));
    EXPECT_LT(orthogonality(q), limit);
    EXPECT_LE(one_norm(minus(a, times(q, f.B()))), limit * one_norm(a));
    EXPECT_LT(one_norm(minus(q, gemqrt_basis(f.V(), f.T()))), limit);

    Random random(1);
    const Matrix<T> x = random_matrix<T>(random, f.rank, 3, Order::row_major);
    const Matrix<T> y = random_matrix<T>(random, a.rows(), 3);
    EXPECT_LE(one_norm(minus(f.apply_q(x), times(q, x))), limit * one_norm(x));
    EXPECT_LE(one_norm(minus(f.apply_qh(y), times(q, y, true))), limit * one_norm(y));
  });
}

TYPED_TEST(Ratios, OfSvdAreBelow50) {
  using T = TypeParam;
  this->for_each_problem([&](const auto& make_a, const Options& options) {
    const Matrix<T> a = make_a();
    const SVD<T> r = svd(make_a(), options);
    const double limit = 50 * this->unit(std::max(a.rows(), a.cols()));
    EXPECT_LT(orthogonality(r.U), 50 * this->unit(a.rows()));
    EXPECT_LT(orthogonality(r.Vh.transposed()), 50 * this->unit(a.cols()));
    EXPECT_LE(one_norm(minus(a, times(weighted(r.U, r.s), r.Vh))), limit * one_norm(a));
    EXPECT_TRUE(std::is_sorted(r.s.rbegin(), r.s.rend()));
  });
}

TYPED_TEST(Ratios, HoldForPanelsThatAreFactoredInLeaves) {
  using T = TypeParam;
  for (const Index rank : {3, 24}) {
    const Matrix<T> a =
        with_spectrum<T>(3300, 24, [&](Index i) { return i < rank ? std::pow(0.5, i) : 0.0; });
    const QB<T> f = qb(a, {.rank = 24, .sampling = Sampling::gaussian, .block_size = 10});
    EXPECT_LT(orthogonality(f.Q()), 30 * this->unit(24));
    EXPECT_LE(frobenius(minus(a, times(f.Q(), f.B()))), 30 * eps<T> * frobenius(a));
    EXPECT_LT(frobenius(minus(f.Q(), gemqrt_basis(f.V(), f.T()))), 30 * this->unit(24));
  }
}

}  // namespace
}  // namespace lowspan::test
