#include "range/stopping_rule.hpp"

#include <gtest/gtest.h>

#include <vector>

namespace lowspan::detail {
namespace {

/// A float32 run on a matrix of norm 1 that has found rows with these squared norms.
ErrorLedger ledger_after(const std::vector<double>& rows) {
  ErrorLedger ledger(1, eps<float>, usual_row_error, 0, 0);
  ledger.add_rows(rows);
  return ledger;
}

TEST(StoppingRule, CutsAtTheFirstRowThatMeetsTheTolerance) {
  const Verdict verdict = judge(ledger_after({0.5, 0.2, 0.1, 0.1}), {0.5, 0, 10});
  EXPECT_EQ(verdict.action, Verdict::stop);
  EXPECT_EQ(verdict.rank, 3);
}

TEST(StoppingRule, DoesNotStopOnATieThatRoundingCouldBreak) {
  EXPECT_EQ(judge(ledger_after({0.5, 0.25}), {0.5, 0, 10}).action, Verdict::add_block);
}

TEST(StoppingRule, MeasuresOnceTheSubtractedErrorHasCancelled) {
  ErrorLedger ledger = ledger_after({0.9, 0.1});
  const Goal goal{1e-4, 0, 10};
  EXPECT_EQ(judge(ledger, goal).action, Verdict::measure);
  ledger.add_measurement(2, {square(8e-4)});
  EXPECT_EQ(judge(ledger, goal).action, Verdict::add_block);
}

TEST(StoppingRule, StopsAtTheFloorAndSaysSo) {
  ErrorLedger ledger = ledger_after({1, 1e-15});
  ledger.add_measurement(2, {1e-14, 4e-7});
  const Goal goal{1e-9, 0, 10};
  const Verdict verdict = judge(ledger, goal);
  ASSERT_EQ(verdict.action, Verdict::stop);
  const Report report =
      make_report({verdict.rank, ledger.estimate(verdict.rank), 10}, goal, {1, 1});
  EXPECT_EQ(report.rank, 1);
  EXPECT_EQ(report.status, Status::rounding_floor);
  EXPECT_GE(report.error, 4e-7);
}

}  // namespace
}  // namespace lowspan::detail
