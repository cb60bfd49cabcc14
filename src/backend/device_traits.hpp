#pragma once

#include <cstddef>

namespace lowspan::detail {

/// A device's size and its rates per second, from what its driver reports. Nothing is timed, so the
/// choices that rest on these are the same from run to run.
struct DeviceTraits {
  std::size_t memory_bytes = 0;
  double single_flops = 0;
  double double_flops = 0;
  /// With factors rounded to TF32, or zero if it has no such tensor cores.
  double rounded_flops = 0;
  double bandwidth = 0;
};

}  // namespace lowspan::detail
