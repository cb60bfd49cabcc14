#pragma once

#include "lowspan/report.hpp"
#include "range/error_ledger.hpp"
#include "range/goal.hpp"

namespace lowspan::detail {

struct Verdict {
  enum Action { add_block, measure, stop };

  Action action = add_block;
  /// On `stop`: the exact row to cut at.
  Index rank = 0;
};

/// The largest removable error at which a run towards `tolerance` ends.
double stopping_error(const ErrorLedger& ledger, double tolerance);

/// Decides what a run does next. It never stops on a figure that cancellation may have spoilt.
Verdict judge(const ErrorLedger& ledger, const Goal& goal);

/// How a run ended.
struct Outcome {
  Index rank = 0;
  Estimate residual;
  Index full_rank = 0;
  bool cancelled = false;
};

/// The report, less its history.
Report make_report(const Outcome& outcome, const Goal& goal, Magnitude magnitude);

}  // namespace lowspan::detail
