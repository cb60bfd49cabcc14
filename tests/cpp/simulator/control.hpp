#pragma once

// A simulated CUDA driver, cuBLAS and cuSOLVER, for tests only. The real back end loads it in place
// of NVIDIA's libraries, and it runs the real kernels, compiled for the host.
//
// Streams run late and in any order that their events allow. Device pointers are not addresses that
// the host can read. Fresh and freed memory holds NaN. Arguments are checked as NVIDIA documents
// them.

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
  std::size_t memory_bytes = std::size_t{1} << 30;
};

struct Counters {
  long event_waits = 0;
  long allocations = 0;
  long device_synchronizations = 0;
  /// Calls that NVIDIA's documentation forbids.
  long violations = 0;
  std::size_t transferred_bytes = 0;
  std::size_t live_bytes = 0;
};

/// Finishes all work, and starts counting again.
void reset(const Settings& settings = {});
Counters& counters();

}  // namespace simulator
