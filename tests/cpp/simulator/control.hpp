#pragma once

// A simulated CUDA driver, cuBLAS, cuSOLVER and NVRTC, for tests only. The real back end loads it
// in place of NVIDIA's libraries, and it runs the real kernels, compiled for the host.
//
// Streams run late and in any order that their events allow. Device pointers are not addresses that
// the host can read. Fresh and freed memory holds NaN. Arguments are checked as NVIDIA documents
// them. The device has the rates of an A100, and the architecture in LOWSPAN_SIMULATED_SM, or 80.

#include <cstddef>
#include <cstdint>

namespace simulator {

struct Settings {
  /// Decides the order in which ready work runs.
  std::uint64_t seed = 0;
  /// Gives each new stream a thread of its own instead.
  bool threaded = false;
  /// The event wait to ignore, counting those of streams and of the host from 0.
  long dropped_wait = -1;
  std::size_t memory_bytes = std::size_t{4} << 30;
  /// Whether the driver is new enough to record an event for a whole context.
  bool has_fences = true;
};

/// tests/python/support/simulated_gpu.py has the same fields.
struct Counters {
  /// Waits for events, by streams and by the host, and all waits of the host for a stream or event.
  long event_waits = 0;
  long host_waits = 0;
  long device_synchronizations = 0;
  /// What has been created.
  long streams = 0;
  long handles = 0;
  long allocations = 0;
  long pinned_allocations = 0;
  /// Kernels, copies and calls of BLAS.
  long launches = 0;
  long exact_flops = 0;
  long rounded_flops = 0;
  /// The columns of all panels, and the orders of all eigenproblems and SVDs.
  long reflectors = 0;
  long eigenvalues = 0;
  /// Calls that NVIDIA's documentation forbids.
  long violations = 0;
  std::size_t transferred_bytes = 0;
  std::size_t live_bytes = 0;
};

/// Finishes all work, and starts counting again.
void reset(const Settings& settings = {});
Counters& counters();

}  // namespace simulator

/// The same for Python.
extern "C" void simulator_reset(std::size_t memory_bytes);
extern "C" simulator::Counters* simulator_counters();
