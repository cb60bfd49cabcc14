#pragma once

#include <vector>

#include "lowspan/options.hpp"

namespace lowspan::detail {

struct Keyword {
  const char* name;
  std::vector<std::string> choices{};  ///< a word for each enumerator, in their order
  int least = 0;                       ///< the smallest value of a number
  bool agreed = true;                  ///< whether all processes must give the same; not for text
  bool in_c = true;                    ///< whether the C interface takes it
};

/// Calls `row(member, keyword)` for each plain value in `Options`. The member's type is its kind.
void for_each_keyword(const auto& row) {
  row(&Options::rtol, {.name = "rtol"});
  row(&Options::atol, {.name = "atol"});
  row(&Options::variance, {.name = "variance"});
  row(&Options::rank, {.name = "rank"});
  row(&Options::max_rank, {.name = "max_rank"});
  row(&Options::norm, {.name = "norm", .choices = {"fro", "spectral"}});
  row(&Options::sampling, {.name = "sampling", .choices = {"auto", "gaussian", "krylov"}});
  row(&Options::power_iters, {.name = "power_iters"});
  row(&Options::block_size, {.name = "block_size", .least = 1});
  row(&Options::seed, {.name = "seed"});
  row(&Options::overwrite, {.name = "overwrite", .agreed = false, .in_c = false});
  row(&Options::device, {.name = "device", .agreed = false});
  row(&Options::schedule,
      {.name = "schedule", .choices = {"auto", "sequential", "overlapped"}, .agreed = false});
  row(&Options::device_panels, {.name = "device_panels", .agreed = false});
  row(&Options::threads, {.name = "threads", .least = 1, .agreed = false});
  row(&Options::residual_tol, {.name = "residual_tol"});
  row(&Options::missing, {.name = "missing", .choices = {"raise", "drop"}});
  row(&Options::scale, {.name = "scale", .in_c = false});
  row(&Options::center, {.name = "center", .in_c = false});
}

/// Throws std::invalid_argument, naming the option, unless the options make sense.
void validate(const Options& options);

}  // namespace lowspan::detail
