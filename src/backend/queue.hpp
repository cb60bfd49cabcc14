#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <stdexcept>

#include "backend/device_traits.hpp"
#include "backend/event.hpp"
#include "backend/timeline.hpp"
#include "core/memory.hpp"
#include "core/operand.hpp"

namespace lowspan::detail {

/// The independent Gaussian matrices that one seed gives. Certificates take all from theirs on.
struct Substreams {
  enum : std::uint32_t { samples, probes, bounds, certificates };
};

/// Names columns of an endless Gaussian matrix, whose entries depend on their position alone.
struct Draw {
  std::uint64_t seed = 0;
  std::uint32_t substream = 0;
  std::uint32_t first_column = 0;
};

/// C ← C − V·W, *squares ← ‖C‖², then Y ← C·Ω unless Ω has no columns.
template <class T>
struct Update {
  View<T> c;
  Operand<T> v;
  Operand<T> w;
  double* squares = nullptr;
  ConstView<T> omega{};
  View<T> y{};
};

template <class W>
class DeviceSolver;

/// A CUDA device's index and a stream on it. The stream is null on any other device.
struct CudaPlace {
  int device = 0;
  void* stream = nullptr;
};

/// Runs operations on one device, in order and possibly after the call has returned.
///
/// Views name the device's memory and are column-major or row-major; only the CPU reads other
/// strides. Arguments called `host` name memory from `allocate_host`, which the host must leave
/// alone until it has waited for the operation. Any size may be zero.
template <class T>
class Queue {
 public:
  Queue() = default;
  Queue(const Queue&) = delete;
  Queue& operator=(const Queue&) = delete;
  virtual ~Queue() = default;

  /// Device memory, and host memory that the device can reach without blocking. Both may be
  /// released while this queue still has work on them.
  virtual std::shared_ptr<void> allocate(std::size_t bytes) = 0;
  virtual std::shared_ptr<void> allocate_host(std::size_t bytes) = 0;

  /// Both views are column-major.
  virtual void upload(ConstView<T> host, View<T> to) = 0;
  virtual void download(ConstView<T> from, View<T> host) = 0;

  /// to ← scale·from. The two are the same view or do not overlap.
  virtual void copy(Operand<T> from, View<T> to, double scale) = 0;
  /// a ← diagonal·I.
  virtual void set_diagonal(View<T> a, Real<T> diagonal) = 0;
  /// Fills a column-major matrix; real and imaginary parts are standard normal.
  virtual void gaussian(Draw draw, View<T> a) = 0;
  /// C ← α·A·B + β·C. With β = 0, C is not read.
  virtual void multiply(Real<T> alpha, Operand<T> a, Operand<T> b, Real<T> beta, View<T> c) = 0;
  /// *host ← ‖scale·A‖², and host[i] ← ‖row i‖². Both accumulate in double precision.
  virtual void sum_squares(ConstView<T> a, double scale, double* host) = 0;
  virtual void row_squares(ConstView<T> a, double* host) = 0;

  /// A back end overrides this to do all three steps in one sweep over C.
  virtual void update(const Update<T>& u) {
    multiply(-1, u.v, u.w, 1, u.c);
    sum_squares(u.c, 1, u.squares);
    multiply(1, u.c, u.omega, 0, u.y);
  }

  /// G ← the last `g.rows()` rows of A·Aᴴ, plus β·G. Only entries on and below the diagonal of A·Aᴴ
  /// are sure to be written, which halves the work.
  virtual void lower_gram(Operand<T> a, Real<T> beta, View<T> g) {
    const Index first = a.rows() - g.rows();
    const Index step = a.rows() <= 256 ? 32 : 64;
    for (Index row = first; row < a.rows(); row += step) {
      const Index end = std::min(row + step, a.rows());
      multiply(1, a.row_range(row, end - row), adjoint(a.row_range(0, end)), beta,
               g.block(row - first, 0, end - row, end));
    }
  }

  /// Z ← Aᴴ·X, then Y ← A·Z. `fuses_power_step` tells whether that takes one sweep over A, in
  /// which case Z may have no columns.
  virtual void power_step(Operand<T> a, ConstView<T> x, View<T> z, View<T> y) {
    multiply(1, adjoint(a), x, 0, z);
    multiply(1, a, z, 0, y);
  }
  virtual bool fuses_power_step(ConstView<T> /*a*/, Index /*width*/) const { return false; }

  /// Null if this device leaves panels and other dense factorizations to the host.
  virtual DeviceSolver<Wide<T>>* solver() { return nullptr; }
  /// For a device with a solver: A = (I − V·T·Vᴴ)·R. V replaces A, with its ones and zeros, and
  /// pivots[j] ← |Rⱼⱼ| on the host.
  virtual void householder(View<T> /*a*/, View<T> /*t*/, double* /*pivots*/) {
    throw std::logic_error("this device cannot factor panels");
  }

  /// Nothing for the host, whose views can be read directly.
  virtual std::optional<DeviceTraits> device() const { return std::nullopt; }
  bool is_host() const { return !device(); }
  /// A bound on the error in rows of Qᴴ·A as this queue finds them, in units of eps·‖A‖.
  virtual double row_error() const { return usual_row_error; }
  /// The entries of a tile that is worth a few calls, in a sweep over a large matrix.
  Index tile_entries() const { return is_host() ? 1 << 20 : 1 << 24; }
  /// Lets tensor cores round the factors of products. No error may rest on such a product.
  bool may_round = false;

  /// Another queue on the same device, independent of this one except through events.
  virtual std::unique_ptr<Queue> sibling() = 0;
  virtual std::unique_ptr<Event> make_event(bool timed) = 0;
  virtual void record(Event& event) = 0;
  /// Holds back later work in this queue until the event's last recorded point.
  virtual void wait(Event& event) = 0;
  /// Blocks the host until this queue is empty.
  virtual void synchronize() = 0;

  /// Checks that the caller's `data` is on this device, and waits for the caller's stream.
  virtual void adopt(const void* /*data*/, void* /*stream*/) {}
  /// An owner of the same memory that is safe to drop while the caller's own work still uses it.
  virtual std::shared_ptr<void> hand_over(std::shared_ptr<void> memory) { return memory; }
  virtual CudaPlace cuda_place() { return {}; }

  /// Named ranges for the device's profiler, and where `phase` records them.
  virtual void begin_range(const char* /*name*/) {}
  virtual void end_range() {}
  Timeline* timeline = nullptr;
  Track track = Track::main_queue;

  Matrix<T> matrix(Index rows, Index cols, Order order = Order::column_major) {
    return matrix_in<T>(allocate(matrix_bytes(rows, cols, sizeof(T))), rows, cols, order);
  }
  template <class U = T>
  Matrix<U> staging(Index rows, Index cols) {
    return matrix_in<U>(allocate_host(matrix_bytes(rows, cols, sizeof(U))), rows, cols,
                        Order::column_major);
  }
};

}  // namespace lowspan::detail
