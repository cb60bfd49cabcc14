#pragma once

#include <span>

#include "backend/device/device_queue.hpp"

namespace lowspan::detail {

/// The routines of `lapack::Routines`, for the same host matrices, with the work done on a device.
/// Each waits for the device once. W is of double precision.
template <class W>
class DeviceSolver {
 public:
  explicit DeviceSolver(std::shared_ptr<PooledStream> stream) : queue_(std::move(stream)) {}

  /// The stream of the queue that this belongs to, in double precision.
  Queue<W>& queue() { return queue_; }

  /// Overwrites the Hermitian A, given by its lower triangle, with its eigenvectors, for
  /// eigenvalues in increasing order.
  void eigh(View<W> a, std::span<double> values);
  void svd(View<W> a, View<W> u, std::span<double> s, View<W> vh);
  Index cholesky(View<W> a);
  void invert_lower(View<W> a);

 private:
  /// What comes back: matrices from the device for views on the host, and values.
  struct Results {
    std::vector<std::pair<ConstView<W>, View<W>>> matrices;
    const void* device_values = nullptr;
    std::span<double> values{};
  };

  Matrix<W> lower_triangle_of(ConstView<W> a);
  /// Returns LAPACK's `info`.
  int run(const Results& results, const std::function<void(Solver&, const Solver::Call&)>& work);

  DeviceQueue<W> queue_;
};

}  // namespace lowspan::detail
