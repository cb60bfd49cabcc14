#pragma once

#include <cstdint>
#include <functional>
#include <iosfwd>
#include <memory>
#include <optional>
#include <string>

#include "lowspan/communicator.hpp"
#include "lowspan/matrix.hpp"

namespace lowspan {

enum class Norm { frobenius, spectral };

enum class Sampling {
  automatic,  ///< Krylov wherever it gives a smaller rank
  gaussian,   ///< independent Gaussian blocks, as in the paper
  krylov,     ///< each block is sampled with the last block row of B
};

enum class Schedule {
  automatic,   ///< overlapped on a GPU, sequential on the CPU
  sequential,  ///< one queue
  overlapped,  ///< two queues: a Gaussian panel is factored while the last block updates B
};

/// What becomes of a feature that has a NaN. Features are columns, and for `pod` rows.
enum class Missing {
  raise,  ///< it is an error
  drop,   ///< it is left out, and the factors have zeros there
};

/// The state of a run after a block. Errors are running estimates in the Frobenius norm.
struct Progress {
  Index rank = 0;
  Index max_rank = 0;  ///< the rank at which the run ends at the latest
  double error = 0;
  double rel_error = 0;
};

/// Give a tolerance, or else `rank`.
struct Options {
  /// Stop at ‖A − QB‖ ≤ max(atol, rtol·‖A‖).
  std::optional<double> rtol{};
  std::optional<double> atol{};
  /// The share of ‖A‖² to keep, in place of rtol = √(1 − variance).
  std::optional<double> variance{};
  /// Fixed-rank mode; clamped to min(m, n).
  std::optional<Index> rank{};
  /// A cap for tolerance mode.
  std::optional<Index> max_rank{};
  Norm norm = Norm::frobenius;
  Sampling sampling = Sampling::automatic;
  /// Power steps per Gaussian block. Above 0, automatic sampling is Gaussian.
  int power_iters = 0;
  /// The panel width; chosen from the shape when absent.
  std::optional<Index> block_size{};
  std::uint64_t seed = 0;
  /// Allows B to be built in A's memory. Needs a mutable view.
  bool overwrite = false;
  /// "cpu", "cuda[:i]" or "opencl[:i]"; where A lives when empty.
  std::string device{};
  Schedule schedule = Schedule::automatic;
  /// Factors the panels of `qb` with cuSOLVER instead of on the CPU, which pays at small ranks. The
  /// other calls always do on CUDA.
  bool device_panels = false;
  /// Receives a timeline of the queues and panels, in the format that Perfetto opens.
  std::ostream* timeline = nullptr;
  /// CPU threads; when absent, OMP_NUM_THREADS or what the affinity and a container's quota allow.
  std::optional<int> threads{};
  /// A is this process's rows of a matrix that these processes share, in the order of their ranks.
  std::shared_ptr<Communicator> comm{};
  /// Called after each block. Returning false cancels the run; exceptions pass through.
  std::function<bool(const Progress&)> progress{};
  /// For svd, eigh, pca and pod: iterate until each of the result's `residuals` is at most this.
  std::optional<double> residual_tol{};
  Missing missing = Missing::raise;
  /// For pca: divide each column by its standard deviation, with the divisor m.
  bool scale = false;
  /// For pod: subtract the mean snapshot.
  bool center = false;
};

}  // namespace lowspan
