#include "range/stopping_rule.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <vector>

namespace lowspan::detail {
namespace {

/// A float32 run on a matrix of norm 1 that has found rows with these squared norms.
ErrorLedger ledger_after(const std::vector<double>& rows) {
  ErrorLedger ledger(1, eps<float>, usual_row_error, 0);
  ledger.add_rows(rows);
  return ledger;
}

Target within(double tolerance) {
  return {.tolerance = tolerance, .max_rank = 10, .full_rank = 10};
}

TEST(StoppingRule, CutsAtTheFirstRowThatMeetsTheTolerance) {
  const Verdict verdict = judge(ledger_after({0.5, 0.2, 0.1, 0.1}), within(0.5));
  EXPECT_EQ(verdict.action, Verdict::stop);
  EXPECT_EQ(verdict.rank, 3);
}

TEST(StoppingRule, DoesNotStopOnATieThatRoundingCouldBreak) {
  EXPECT_EQ(judge(ledger_after({0.5, 0.25}), within(0.5)).action, Verdict::add_block);
}

TEST(StoppingRule, MeasuresOnceTheSubtractedErrorHasCancelled) {
  ErrorLedger ledger = ledger_after({0.9, 0.1});
  const Target target = within(1e-4);
  EXPECT_EQ(judge(ledger, target).action, Verdict::measure);
  ledger.add_measurement(2, {square(8e-4)});
  EXPECT_EQ(judge(ledger, target).action, Verdict::add_block);
}

TEST(StoppingRule, StopsAtTheFloorAndSaysSo) {
  ErrorLedger ledger = ledger_after({1, 1e-15});
  ledger.add_measurement(2, {1e-14, 4e-7});
  const Target target = within(1e-9);
  const Verdict verdict = judge(ledger, target);
  ASSERT_EQ(verdict.action, Verdict::stop);
  const Report report =
      make_report(target, {1, 1}, verdict.rank, ledger.estimate(verdict.rank), false);
  EXPECT_EQ(report.rank, 1);
  EXPECT_EQ(report.status, Status::rounding_floor);
  EXPECT_GE(report.error, 4e-7);
}

TEST(Triplets, AreCutBySubtractionWhereThatIsSure) {
  const Verdict verdict = judge_triplets(ledger_after({0.5, 0.2, 0.1, 0.1}), within(0.5));
  EXPECT_EQ(verdict.action, Verdict::stop);
  EXPECT_EQ(verdict.rank, 3);
  EXPECT_NEAR(verdict.residual.error, std::sqrt(0.2), 1e-6);
}

TEST(Triplets, AreMeasuredAtTheLowestRankFromWhichSubtractionIsSure) {
  ErrorLedger ledger = ledger_after({0.5, 0.499, 9e-4, 5e-5});
  const Target target = within(8e-3);
  const Verdict first = judge_triplets(ledger, target);
  ASSERT_EQ(first.action, Verdict::measure);
  EXPECT_EQ(first.rank, 2);
  ledger.add_measurement(2, {1e-3});
  const Verdict second = judge_triplets(ledger, target);
  EXPECT_EQ(second.action, Verdict::stop);
  EXPECT_EQ(second.rank, 4);
}

TEST(Triplets, AreInspectedNearTheFloorUntilARankMeetsTheTolerance) {
  ErrorLedger ledger = ledger_after({1, 9e-11, 1e-11});
  const Target target = within(5e-6);
  const Verdict first = judge_triplets(ledger, target);
  ASSERT_EQ(first.action, Verdict::inspect);
  ASSERT_EQ(first.rank, 2);
  ledger.add_inspection(2, 2.4e-11);
  const Verdict second = judge_triplets(ledger, target);
  ASSERT_EQ(second.action, Verdict::inspect);
  ASSERT_EQ(second.rank, 3);
  ledger.add_inspection(3, 1.4e-11);
  const Verdict third = judge_triplets(ledger, target);
  EXPECT_EQ(third.action, Verdict::stop);
  EXPECT_EQ(third.rank, 3);
  EXPECT_LE(third.residual.bound, 5e-6);
}

TEST(Triplets, LoseTheirNoiseIfNoRankMeetsTheTolerance) {
  ErrorLedger ledger = ledger_after({1, 1e-15, 1e-16});
  const Target target = within(1e-9);
  ASSERT_EQ(judge_triplets(ledger, target).rank, 1);
  ledger.add_inspection(1, 1e-13);
  const Verdict verdict = judge_triplets(ledger, target);
  EXPECT_EQ(verdict.action, Verdict::stop);
  EXPECT_EQ(verdict.rank, 1);
  EXPECT_GT(verdict.residual.bound, 1e-9);
}

TEST(Target, IsTheSameInEveryScale) {
  const Options options{.atol = 2.0};
  EXPECT_EQ(make_target(options, {1, 8}, 10, eps<float>).tolerance, 0.25);
  EXPECT_EQ(make_target(options, {4, 32}, 10, eps<float>).tolerance, 0.25);
}

}  // namespace
}  // namespace lowspan::detail
