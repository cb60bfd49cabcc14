#pragma once

// What a GPU's programming interface has to provide. DeviceQueue builds all operations on this.

#include <cstddef>
#include <initializer_list>
#include <memory>
#include <string>
#include <variant>
#include <vector>

#include "backend/event.hpp"
#include "lowspan/matrix.hpp"

namespace lowspan::detail {

enum class Precision { f32, f64, c64, c128 };
enum class Op { none, transpose, adjoint };

/// A column-major matrix as BLAS takes it.
struct BlasMatrix {
  void* data;
  Index ld;
  Op op = Op::none;
};

struct Gemm {
  Precision precision;
  Index m;
  Index n;
  Index k;
  double alpha;
  BlasMatrix a;
  BlasMatrix b;
  double beta;
  BlasMatrix c;
};

/// Lines of bytes between pinned host memory and the device.
struct Transfer {
  bool to_device;
  void* host;
  std::size_t host_pitch;
  void* device;
  std::size_t device_pitch;
  std::size_t line_bytes;
  std::size_t lines;
};

/// An argument of a kernel in kernels.h.
using Argument = std::variant<const void*, Index, double>;

/// An in-order stream of work on one device. No size is ever zero. Failures throw DeviceError.
class Stream {
 public:
  Stream() = default;
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;
  virtual ~Stream() = default;

  virtual std::shared_ptr<void> allocate(std::size_t bytes) = 0;
  virtual std::shared_ptr<void> allocate_pinned(std::size_t bytes) = 0;
  virtual void transfer(const Transfer& transfer) = 0;
  /// Runs at least `threads` instances of the kernel with this name.
  virtual void launch(const std::string& kernel, Index threads,
                      std::initializer_list<Argument> arguments) = 0;
  virtual void gemm(const Gemm& gemm) = 0;

  virtual std::unique_ptr<Stream> sibling() = 0;
  virtual std::unique_ptr<Event> make_event(bool timed) = 0;
  virtual void record(Event& event) = 0;
  virtual void wait(Event& event) = 0;
  virtual void synchronize() = 0;

  // What only CUDA has; see the members of Queue with the same names.
  virtual bool householder(Precision /*precision*/, Index /*rows*/, Index /*cols*/,
                           BlasMatrix /*a*/, void* /*tau*/) {
    return false;
  }
  virtual void adopt(const void* /*data*/, void* /*stream*/) {}
  virtual std::shared_ptr<void> hand_over(std::shared_ptr<void> memory) { return memory; }
  virtual void begin_range(const char* /*name*/) {}
  virtual void end_range() {}
};

/// One kind of device.
struct Driver {
  /// The names of the devices. Throws DeviceError if a library is missing.
  std::vector<std::string> (*list)();
  std::unique_ptr<Stream> (*open)(int index);
};

extern const Driver cuda_driver;
extern const Driver opencl_driver;

/// Kernels run in groups of this many threads, or of a divisor of it.
inline constexpr Index group_threads = 128;

}  // namespace lowspan::detail
