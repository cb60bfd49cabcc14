// The parts of the SVD search that need no matrix, and its small eigensolver.

#include <gtest/gtest.h>

#include "dense/eigenpairs.hpp"
#include "dense/small_svd.hpp"
#include "lowspan/svd.hpp"
#include "search/convergence.hpp"
#include "search/schedule.hpp"
#include "support/matrices.hpp"

namespace lowspan::test {
namespace {

Problem dense(double m, double n, bool is_double, Target target) {
  target.eps = is_double ? eps<double> : eps<float>;
  if (target.max_rank == 0) target.max_rank = static_cast<Index>(m);
  return {.m = m,
          .n = n,
          .entries = m * n,
          .is_double = is_double,
          .has_low_precision = true,
          .target = target};
}

Problem with(Problem problem, const std::function<void(Problem&)>& change) {
  change(problem);
  return problem;
}

std::string_view first_choice(const Problem& problem) {
  return choose_method(problem, first_forecast(problem)).name;
}

TEST(ChooseMethod, FollowsTheTable) {
  const Problem square = dense(4096, 4096, true, {.max_rank = 10});
  const std::vector<std::pair<Problem, std::string_view>> table{
      {dense(4096, 4096, false, {.max_rank = 10}), "lanczos"},
      {square, "narrow lanczos"},
      {dense(4096, 4096, true, {.max_rank = 10, .residual_tol = 1e-10}), "lanczos"},
      {dense(4096, 4096, true, {.tolerance = 1e-10}), "two-sided"},
      {dense(768, 50000, false, {.max_rank = 300}), "gram"},
      {dense(30, 30, true, {.max_rank = 4}), "gram"},
      {dense(30, 30, true, {.tolerance = 1e-12}), "direct"},
      {dense(100, 2000, true, {.max_rank = 1, .wants_variances = true}), "gram"},
      {with(square, [](Problem& p) { p.has_low_precision = false; }), "lanczos"},
      {with(square, [](Problem& p) { p.sampling = Sampling::gaussian; }), "two-sided"},
      {with(dense(30, 30, true, {.max_rank = 4}), [](Problem& p) { p.request.hermitian = true; }),
       "direct"},
      {with(dense(500, 500, false, {.tolerance = 0.1}),
            [](Problem& p) { p.storage = Storage::callbacks; }),
       "two-sided"}};
  for (std::size_t row = 0; row < table.size(); ++row)
    EXPECT_EQ(first_choice(table[row].first), table[row].second) << "row " << row;
}

TEST(ChooseMethod, KnowsWhatADeviceIsGoodAt) {
  const auto on = [](DeviceTraits traits, Problem problem) {
    problem.device = traits;
    problem.has_solver = true;
    return first_choice(problem);
  };
  const DeviceTraits server{
      .single_flops = 15e12, .double_flops = 7e12, .rounded_flops = 120e12, .bandwidth = 1.2e12};
  DeviceTraits desktop = server;
  desktop.rounded_flops = desktop.single_flops;
  EXPECT_EQ(on(server, dense(20000, 50000, false, {.max_rank = 256})), "narrow lanczos");
  EXPECT_EQ(on(desktop, dense(20000, 50000, false, {.max_rank = 256})), "lanczos");
  EXPECT_EQ(on(server, dense(20000, 50000, true, {.max_rank = 256})), "lanczos");
  EXPECT_EQ(on(server, dense(20000, 50000, false, {.max_rank = 256, .residual_tol = 1e-5})),
            "lanczos");
  EXPECT_EQ(on(server, dense(200, 100000, false, {.max_rank = 50})), "gram");
}

TEST(ChooseMethod, NeverReturnsToAMethodThatIsRuledOut) {
  const Problem problem = dense(500, 3000, true, {.max_rank = 20});
  Forecast forecast = first_forecast(problem);
  for (Method method; (method = choose_method(problem, forecast)) != Method{};) {
    ASSERT_FALSE(forecast.ruled_out[method.index()]);
    forecast.rule_out(method);
  }
  EXPECT_GE(forecast.ruled_out.count(), 2U);
}

TEST(ChooseMethod, LeavesSinglePrecisionOnceTheValuesProveSteep) {
  const Problem problem = dense(4096, 4096, true, {.max_rank = 10});
  Forecast forecast = first_forecast(problem);
  forecast.scales = {.smallest = 2e-5, .error = 1e-5};
  EXPECT_EQ(choose_method(problem, forecast).name, "lanczos");
  forecast.scales = {.smallest = 1e-9, .error = 1e-9};
  EXPECT_EQ(choose_method(problem, forecast).name, "two-sided");
}

TEST(CheckSchedule, WaitsLongerWhereTheExcessFallsSlowly) {
  const Problem problem = dense(4096, 4096, true, {.max_rank = 50});
  ErrorLedger ledger(1, eps<double>, usual_row_error, 0);
  ledger.add_rows(std::vector<double>(120, 1e-3));
  const auto ahead_after = [&](double earlier_excess) {
    CheckSchedule schedule(methods[0], problem, ledger, 12);
    schedule.vectors_ahead(96, earlier_excess);
    return schedule.vectors_ahead(120, 4);
  };
  EXPECT_GT(ahead_after(8), ahead_after(1000));
  EXPECT_GE(ahead_after(1000), 1);
}

TEST(ValueErrors, AreQuadraticInTheResidualOnlyPastTheEdge) {
  const RitzPairs ritz{.squares = {0.5, 0.015},
                       .residuals = {1e-3, 1e-3},
                       .diagonal = 0.01,
                       .subdiagonal = 0.005,
                       .outside = 0.4};
  const std::vector<double> errors = value_errors(ritz);
  EXPECT_NEAR(errors[0], 1e-6 / 0.49, 1e-8);
  EXPECT_GE(errors[1], 1e-3);
}

template <class W>
void expect_accurate_eigenpairs() {
  const std::vector<std::function<double(Index)>> spectra{
      [](Index i) { return 1.0 / static_cast<double>(i + 1); },
      [](Index i) { return std::pow(0.8, i); }, [](Index i) { return i < 9 ? 1.0 : 0.0; },
      [](Index i) { return 1 - 1e-11 * static_cast<double>(i); }, [](Index) { return 0.0; }};
  for (const Index order : {1, 2, 7, 8, 9, 40, 333}) {
    for (const auto& spectrum : spectra) {
      const Matrix<W> root = with_spectrum<W>(order, order, spectrum);
      const Matrix<W> a = times(root, root, true);
      Eigenpairs<W> pairs(a);
      const Index count = (order + 2) / 3;
      const Matrix<W> z = pairs.vectors(count);
      const double allowed = 30 * eps<double> * static_cast<double>(order);
      for (Index i = 0; i < order; ++i)
        EXPECT_NEAR(pairs.values()[i], square(spectrum(i)), allowed);
      EXPECT_LE(orthogonality(z), allowed);
      EXPECT_LE(frobenius(minus(times(a, z), weighted(z, pairs.values()))), allowed);
      const View<W> x = root.col_range(0, 1);
      EXPECT_LE(frobenius(minus(pairs.overlaps(x, count), times(x, z, true))), allowed);
      // The resolvent at 3 of A/2 maps (3 − A/2)·x back to x.
      const Matrix<W> ax = times(a, x);
      const Matrix<W> y =
          tabulate<W>(order, 1, [&](Index i, Index) { return 3.0 * x(i, 0) - ax(i, 0) / 2.0; });
      EXPECT_LE(frobenius(minus(pairs.resolvent(z, y, 2).at(3), times(z, x, true))), allowed);
    }
  }
}

TEST(Eigenpairs, AreOrthonormalWithSmallResiduals) {
  expect_accurate_eigenpairs<double>();
  expect_accurate_eigenpairs<std::complex<double>>();
}

// Eigenvectors of Rᴴ·R alone would miss this by the ratio of the values.
TEST(SmallSvd, IsAccurateToRoundingWhenTheTriangleIsNearlyDiagonal) {
  using W = std::complex<double>;
  Random random(5);
  const Matrix<W> noise = random_matrix<W>(random, 200, 200);
  const Matrix<W> r = tabulate<W>(200, 200, [&](Index i, Index j) {
    return i > j ? W(0) : std::pow(harmonic(j), 1.5) * (i == j ? W(1) : 1e-3 * noise(i, j));
  });
  const SmallSvd<W> svd = small_svd<W>(r, eps<W>, {});
  EXPECT_LE(orthogonality(svd.left) + orthogonality(svd.right), 1000 * eps<W>);
  EXPECT_LE(frobenius(minus(times(r, svd.right), weighted(svd.left, svd.values))), 16 * eps<W>);
}

TEST(Integers, AreFactoredWhereTheyLie) {
  const std::vector<std::int16_t> entries{3, 0, 0, 0, -4, 0};
  const SVD<double> r =
      svd(MatrixView<const std::int16_t>(entries.data(), 3, 2), {.rank = 2, .residual_tol = 1e-12});
  EXPECT_TRUE(r.converged);
  EXPECT_NEAR(r.s[0], 4, 1e-14);
  EXPECT_NEAR(r.s[1], 3, 1e-14);
  EXPECT_EQ(r.residuals.value_or(std::vector<double>()).size(), 2U);
}

}  // namespace
}  // namespace lowspan::test
