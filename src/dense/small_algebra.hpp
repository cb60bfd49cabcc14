#pragma once

#include "backend/blocking.hpp"
#include "backend/device/device_solver.hpp"
#include "backend/host.hpp"
#include "backend/lapack/lapack.hpp"

namespace lowspan::detail {

/// Dense work on host matrices of the order of a basis, in double precision. It takes O(k³) flops
/// for O(k²) entries, so it goes to the queue's device if that has a solver, and else to LAPACK.
template <class W>
class SmallAlgebra {
 public:
  SmallAlgebra() = default;
  template <class T>
  SmallAlgebra(Queue<T>& queue) : device_(queue.solver()) {}

  bool on_host() const { return device_ == nullptr; }

  /// See `lapack::Routines`.
  void eigh(View<W> a, std::span<double> values) const {
    on_host() ? Lapack::eigh(a, values) : device_->eigh(a, values);
  }
  void svd(View<W> a, View<W> u, std::span<double> s, View<W> vh) const {
    on_host() ? Lapack::svd(a, u, s, vh) : device_->svd(a, u, s, vh);
  }
  Index cholesky(View<W> a) const { return on_host() ? Lapack::cholesky(a) : device_->cholesky(a); }
  void invert_lower(View<W> a) const {
    on_host() ? Lapack::invert_lower(a) : device_->invert_lower(a);
  }

  /// Calls `work` with a queue that computes where this does.
  template <class Work>
  auto with_queue(const Work& work) const {
    if (!on_host()) return work(device_->queue());
    Queue<W>& host = host_queue<W>();
    return work(host);
  }

 private:
  using Lapack = lapack::Routines<W>;

  DeviceSolver<W>* device_ = nullptr;
};

}  // namespace lowspan::detail
