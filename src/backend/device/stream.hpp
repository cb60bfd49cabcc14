#pragma once

// What a GPU's programming interface has to provide. DeviceQueue builds all operations on this.

#include <cstddef>
#include <functional>
#include <initializer_list>
#include <memory>
#include <string>
#include <variant>
#include <vector>

#include "backend/device_traits.hpp"
#include "backend/event.hpp"
#include "core/scalar.hpp"
#include "lowspan/errors.hpp"

namespace lowspan::detail {

enum class Precision { f32, f64, c64, c128 };
enum class Op { none, transpose, adjoint };

template <class T>
inline constexpr auto precision_of =
    static_cast<Precision>(2 * is_complex<T> + sizeof(Real<T>) / 8);

/// A column-major matrix as BLAS takes it, and the entries from it to the next of its batch.
struct BlasMatrix {
  void* data;
  Index ld;
  Op op = Op::none;
  Index stride = 0;
};

/// A batch of `count` products.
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
  Index count = 1;
  /// Whether tensor cores may round the factors to TF32.
  bool rounds = false;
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

/// A failure that may not recur once cached memory has been freed.
struct DeviceFull : DeviceError {
  using DeviceError::DeviceError;
};

/// LAPACK on a stream. All pointers are the device's, and square matrices are compact.
class Solver {
 public:
  struct Call {
    Precision precision;
    /// Where LAPACK's `info` goes.
    int* info;
    /// Gives scratch memory that lasts for the call.
    std::function<void*(std::size_t)> scratch;
  };

  virtual ~Solver() = default;
  virtual void geqrf(const Call& call, Index rows, Index cols, BlasMatrix a, void* tau) = 0;
  /// The rest is in double precision, and reads lower triangles.
  virtual void syevd(const Call& call, Index order, void* a, double* values) = 0;
  virtual void gesvd(const Call& call, Index order, void* a, double* values, void* u, void* vh) = 0;
  virtual void potrf(const Call& call, Index order, void* a) = 0;
  /// B ← L⁻¹·B.
  virtual void trsm(Precision precision, Index order, const void* l, void* b) = 0;
};

/// An in-order stream of work on one device. No size is ever zero. Failures throw DeviceError.
class Stream {
 public:
  Stream() = default;
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;
  virtual ~Stream() = default;

  virtual DeviceTraits traits() const = 0;
  /// Both are slow, and so is freeing. The memory may outlive the stream.
  virtual std::shared_ptr<void> allocate(std::size_t bytes) = 0;
  virtual std::shared_ptr<void> allocate_pinned(std::size_t bytes) = 0;
  virtual void transfer(const Transfer& transfer) = 0;
  /// Runs at least `threads` instances of the kernel with this name.
  virtual void launch(const std::string& kernel, Index threads,
                      std::initializer_list<Argument> arguments) = 0;
  virtual void gemm(const Gemm& gemm) = 0;

  virtual std::unique_ptr<Event> make_event(bool timed) = 0;
  virtual void record(Event& event) = 0;
  virtual void wait(Event& event) = 0;
  virtual void synchronize() = 0;

  // The rest is for CUDA alone; see the members of Queue with the same names.
  /// Null if the device has none.
  virtual Solver* solver() { return nullptr; }
  virtual void adopt(const void* /*data*/, void* /*stream*/) {}
  virtual void* cuda_stream() const { return nullptr; }
  virtual void begin_range(const char* /*name*/) {}
  virtual void end_range() {}
  /// Tells without blocking whether the work that all streams of the device have now, the caller's
  /// too, has finished. Empty if the driver cannot tell.
  virtual std::function<bool()> fence() { return {}; }
};

struct DeviceEntry {
  std::string name;
  /// Why it cannot be used, or nothing.
  std::string obstacle{};
};

/// One kind of device.
struct Driver {
  const char* kind;
  /// Throws DeviceError if there is no driver.
  std::vector<DeviceEntry> (*list)();
  /// The versions of the driver and libraries behind a device that can be used.
  std::vector<std::string> (*versions)(int index);
  std::unique_ptr<Stream> (*open)(int index);
  /// Waits until memory that any stream has used may be freed.
  void (*quiesce)(int index);
};

extern const Driver cuda_driver;
extern const Driver opencl_driver;

/// Kernels run in groups of this many threads, or of a divisor of it.
inline constexpr Index group_threads = 128;

}  // namespace lowspan::detail
