#pragma once

#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "backend/cuda/api.hpp"

namespace lowspan::detail::cuda {

/// cuBLAS, cuSOLVER and NVRTC of one major version of CUDA. Architectures are written as 80 for
/// compute capability 8.0.
class Toolkit {
 public:
  /// Made on first use, and kept. Both throw DeviceError if cuBLAS or NVRTC is missing.
  static const Toolkit& of(int major);
  /// The one that the driver can run and that knows the device. One that the process has loaded
  /// already, as torch does, goes first.
  static const Toolkit& for_device(int driver_major, int architecture);

  const BlasApi& blas() const { return blas_; }
  /// Null if it is missing, which leaves its work to the host.
  const SolverApi* solver() const;
  /// What NVRTC can compile for, increasing.
  const std::vector<int>& architectures() const { return architectures_; }
  /// The kernels as machine code, which any driver of this major version loads. A device that NVRTC
  /// does not know gets PTX, which needs a driver as new as NVRTC; such a device has one.
  std::string compile(int architecture) const;
  std::vector<std::string> versions() const;

 private:
  explicit Toolkit(int major);

  int major_;
  BlasApi blas_;
  CompilerApi compiler_;
  std::vector<int> architectures_;
  mutable std::once_flag solver_sought_;
  mutable std::optional<SolverApi> solver_;
  mutable std::string solver_fault_;
};

/// Starts and ends a named range for NVIDIA's profilers, where their library is installed.
void push_range(const char* name);
void pop_range();

}  // namespace lowspan::detail::cuda
