// Whole factorizations on every back end that is present, under both schedules.

#include "decompose/qb_state.hpp"
#include "decompose/svd.hpp"
#include "support/backends.hpp"
#include "support/matrices.hpp"

namespace lowspan::test {
namespace {

template <class T>
struct Factors {
  Report report;
  Matrix<T> q;
  Matrix<T> b;
};

template <class T>
class Conformance : public testing::Test {
 protected:
  /// `check` gets each back end with each sampling, storage order and shape.
  template <class Check>
  void on_each_backend(const Check& check) {
    for (const Backend<T>& backend : all_backends<T>()) {
      for (const Sampling sampling : {Sampling::gaussian, Sampling::krylov, Sampling::automatic}) {
        for (const bool tall : {false, true}) {
          SCOPED_TRACE(testing::Message() << backend.name << ", sampling "
                                          << static_cast<int>(sampling) << ", tall " << tall);
          const Order order =
              tall == (sampling == Sampling::krylov) ? Order::row_major : Order::column_major;
          const auto a = with_spectrum<T>(
              tall ? 90 : 61, tall ? 61 : 90, [](Index i) { return std::pow(0.8, i); }, 1, order,
              1);
          check(backend, a, Options{.sampling = sampling, .block_size = 8});
        }
      }
    }
  }

  /// Runs to each tolerance in turn.
  static Factors<T> run_qb(const Backend<T>& backend, const Matrix<T>& a, Options options,
                           std::initializer_list<double> tolerances,
                           Purpose purpose = Purpose::qb) {
    const Matrix<T> given = tabulate<T>(a.rows(), a.cols(), a, nearest_order(a));
    options.rtol = *tolerances.begin();
    QbState<T> state(Job<T>(given, options, backend.open()), purpose);
    Report report;
    for (const double rtol : tolerances) report = state.run({.rtol = rtol}, report.rank);
    const Matrix<T> q = state.job().deliver(state.finder().q(report.rank));
    EXPECT_LT(orthogonality(q), 100 * eps<T>);
    return {report, q,
            purpose == Purpose::qb ? converted<T>(state.job().deliver(state.b(report.rank)))
                                   : converted<T>(times(q, a, true))};
  }
};

TYPED_TEST_SUITE(Conformance, AllTypes);

TYPED_TEST(Conformance, QbKeepsThePromiseAndTheSchedulesAgree) {
  using T = TypeParam;
  this->on_each_backend([&](const Backend<T>& backend, const Matrix<T>& a, Options options) {
    for (const bool overwrite : {false, true}) {
      options.overwrite = overwrite;
      options.schedule = Schedule::sequential;
      const auto one = this->run_qb(backend, a, options, {0.1, 2e-3});
      options.schedule = Schedule::overlapped;
      const auto two = this->run_qb(backend, a, options, {0.1, 2e-3});
      expect_promise(a, times(one.q, one.b), one.report, 2e-3);
      expect_promise(a, times(two.q, two.b), two.report, 2e-3);
      // Two Krylov sequences span another space than one does.
      if (options.sampling != Sampling::gaussian) {
        EXPECT_LE(two.report.rank, one.report.rank + 8);
        continue;
      }
      ASSERT_EQ(one.report.rank, two.report.rank);
      EXPECT_LT(frobenius(minus(times(one.q, one.b), times(two.q, two.b))),
                100 * eps<T> * frobenius(a));
    }
  });
}

TYPED_TEST(Conformance, FineTolerancesAndPowerStepsKeepThePromise) {
  using T = TypeParam;
  this->on_each_backend([&](const Backend<T>& backend, const Matrix<T>& a, Options options) {
    options.schedule = Schedule::overlapped;
    options.power_iters = options.sampling == Sampling::automatic ? 1 : 0;
    const double rtol = 100 * eps<T>;
    for (const Purpose purpose : {Purpose::qb, Purpose::basis_only}) {
      const auto f = this->run_qb(backend, a, options, {rtol}, purpose);
      expect_promise(a, times(f.q, f.b), f.report, rtol);
    }
  });
}

TYPED_TEST(Conformance, SvdFindsTheOptimalRankInBothNorms) {
  using T = TypeParam;
  this->on_each_backend([&](const Backend<T>& backend, const Matrix<T>& a, Options options) {
    options.rtol = 0.013;  // between 0.8¹⁹ and 0.8²⁰
    options.schedule = a.rows() > a.cols() ? Schedule::overlapped : Schedule::sequential;
    for (const Norm norm : {Norm::frobenius, Norm::spectral}) {
      options.norm = norm;
      const Job<T> job(a, options, backend.open());
      const SVD<T> r = svd_of(job.source(), job.options());
      EXPECT_TRUE(r.converged);
      EXPECT_GE(r.rank, 20);
      EXPECT_LE(r.rank, options.sampling == Sampling::gaussian ? 28 : 21);
      EXPECT_NEAR(r.s[5], std::pow(0.8, 5), 1e-3);
      const auto approximation = times(weighted(job.deliver(r.U), r.s), job.deliver(r.Vh));
      if (norm == Norm::frobenius) expect_promise(a, approximation, r, 0.013);
      if (norm == Norm::spectral) EXPECT_GE(r.error, std::pow(0.8, r.rank));
    }
  });
}

TYPED_TEST(Conformance, NamesANonFiniteEntryAndTakesEmptyMatrices) {
  using T = TypeParam;
  for (const Backend<T>& backend : all_backends<T>()) {
    SCOPED_TRACE(backend.name);
    const Matrix<T> a = with_spectrum<T>(20, 30, harmonic);
    a(13, 27) = std::numeric_limits<Real<T>>::infinity();
    try {
      this->run_qb(backend, a, {}, {0.1});
      ADD_FAILURE();
    } catch (const std::invalid_argument& error) {
      EXPECT_NE(std::string(error.what()).find("Inf at row 13, column 27"), std::string::npos);
    }
    EXPECT_EQ(this->run_qb(backend, with_spectrum<T>(0, 3, harmonic), {}, {0.1}).report.rank, 0);
  }
}

TYPED_TEST(Conformance, PanelsCanBeFactoredOnACudaDevice) {
  using T = TypeParam;
  bool found = false;
  this->on_each_backend([&](const Backend<T>& backend, const Matrix<T>& a, Options options) {
    if (!backend.name.starts_with("cuda")) return;
    found = true;
    options.device_panels = true;
    const auto f = this->run_qb(backend, a, options, {0.1, 2e-3});
    expect_promise(a, times(f.q, f.b), f.report, 2e-3);
  });
  if (!found) GTEST_SKIP() << "no CUDA device";
}

}  // namespace
}  // namespace lowspan::test
