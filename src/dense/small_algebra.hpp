#pragma once

#include "backend/blocking.hpp"
#include "backend/device/device_solver.hpp"
#include "backend/host.hpp"
#include "backend/lapack/lapack.hpp"

namespace lowspan::detail {

/// Dense work on host matrices of the order of a basis, in double precision. It takes O(k³) flops
/// for O(k²) entries, so it goes to the queue's device if that has a solver, and else stays.
template <class W>
class SmallAlgebra {
 public:
  SmallAlgebra() = default;
  template <class T>
  SmallAlgebra(Queue<T>& queue) : device_(queue.solver()) {}

  bool on_host() const { return device_ == nullptr; }
  DeviceSolver<W>& device() const { return *device_; }

  /// See `lapack::Routines`.
  void svd(View<W> a, View<W> u, std::span<double> s, View<W> vh) const {
    on_host() ? Lapack::svd(a, u, s, vh) : device_->svd(a, u, s, vh);
  }
  /// For a well-conditioned A = L·Lᴴ: overwrites its lower triangle with L, and `inverse`, which is
  /// zero, with L⁻¹. Tells whether A is positive definite.
  bool factor_and_invert(View<W> a, View<W> inverse) const {
    const Index order = a.rows();
    if (!on_host() || order <= largest_serial) {
      if ((on_host() ? Lapack::cholesky(a) : device_->cholesky(a)) < order) return false;
      for (Index j = 0; j < order; ++j) std::copy_n(&a(j, j), order - j, &inverse(j, j));
      on_host() ? Lapack::invert_lower(inverse) : device_->invert_lower(inverse);
      return true;
    }
    // L₂₁ = A₂₁·L₁₁⁻ᴴ, L₂₂·L₂₂ᴴ = A₂₂ − L₂₁·L₂₁ᴴ, and the block below the inverse's diagonal is
    // −L₂₂⁻¹·L₂₁·L₁₁⁻¹.
    Queue<W>& host = host_queue<W>();
    const Index k = order / 2;
    const Index rest = order - k;
    const View<W> first = inverse.block(0, 0, k, k);
    const View<W> second = inverse.block(k, k, rest, rest);
    const View<W> below = a.block(k, 0, rest, k);
    if (!factor_and_invert(a.block(0, 0, k, k), first)) return false;
    host.copy(product(host, below, adjoint(first)), below, 1);
    host.multiply(-1, below, adjoint(below), 1, a.block(k, k, rest, rest));
    if (!factor_and_invert(a.block(k, k, rest, rest), second)) return false;
    host.multiply(-1, second, product(host, below, first), 0, inverse.block(k, 0, rest, k));
    return true;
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
  /// Halving a triangle doubles the flops, so it is left to LAPACK up to this round order.
  static constexpr Index largest_serial = 160;

  DeviceSolver<W>* device_ = nullptr;
};

}  // namespace lowspan::detail
