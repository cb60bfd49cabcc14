#pragma once

// What the processes of a job must have in common, so that each makes the same decisions.

#include <vector>

#include "lowspan/options.hpp"

namespace lowspan::detail {

struct Setting {
  template <class Number>
  Setting(const char* what, Number number) : name(what), value(static_cast<double>(number)) {}

  const char* name;
  double value;
};

/// Throws std::invalid_argument, naming the first setting that differs between processes.
void require_same(Communicator* comm, const std::vector<Setting>& settings);

/// The options, validated. On several processes they must be the same, and any one's callback
/// cancels for all.
Options agreed(Options options);

}  // namespace lowspan::detail
