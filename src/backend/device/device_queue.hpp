#pragma once

#include "backend/device/stream_pool.hpp"
#include "backend/queue.hpp"

namespace lowspan::detail {

/// The operations of a queue on any GPU stream: BLAS products, and the kernels of kernels.h.
template <class T>
class DeviceQueue final : public Queue<T> {
 public:
  explicit DeviceQueue(std::shared_ptr<PooledStream> stream);
  ~DeviceQueue() override;

  std::shared_ptr<void> allocate(std::size_t bytes) override;
  std::shared_ptr<void> allocate_host(std::size_t bytes) override;
  void upload(ConstView<T> host, View<T> to) override { transfer(true, host, to); }
  void download(ConstView<T> from, View<T> host) override { transfer(false, host, from); }

  void copy(Operand<T> from, View<T> to, double scale) override;
  void set_diagonal(View<T> a, Real<T> diagonal) override;
  void gaussian(Draw draw, View<T> a) override;
  void multiply(Real<T> alpha, Operand<T> a, Operand<T> b, Real<T> beta, View<T> c) override;
  void sum_squares(ConstView<T> a, double scale, double* host) override;
  void row_squares(ConstView<T> a, double* host) override;
  void lower_gram(Operand<T> a, Real<T> beta, View<T> g) override {
    multiply(1, a.row_range(a.rows() - g.rows(), g.rows()), adjoint(a), beta, g);
  }
  void householder(View<T> a, View<T> t, double* pivots) override;

  std::optional<DeviceTraits> device() const override { return pooled_->idle_stream().traits(); }
  DeviceSolver<Wide<T>>* solver() override;
  double row_error() const override;

  std::unique_ptr<Queue<T>> sibling() override {
    return std::make_unique<DeviceQueue>(pooled_->sibling());
  }
  std::unique_ptr<Event> make_event(bool timed) override { return stream().make_event(timed); }
  void record(Event& event) override { stream().record(event); }
  void wait(Event& event) override { stream().wait(event); }
  void synchronize() override { pooled_->synchronize(); }

  void adopt(const void* data, void* callers) override { stream().adopt(data, callers); }
  std::shared_ptr<void> hand_over(std::shared_ptr<void> memory) override {
    return pooled_->hand_over(std::move(memory));
  }
  CudaPlace cuda_place() override { return {pooled_->device_index(), stream().cuda_stream()}; }
  void begin_range(const char* name) override { stream().begin_range(name); }
  void end_range() override { stream().end_range(); }

  /// Copies bytes from the device to pinned memory.
  void fetch(const void* device, std::size_t bytes, void* host);
  /// Runs `work(solver, call)`, and returns the device memory that will hold LAPACK's `info`.
  std::shared_ptr<void> solve(const std::function<void(Solver&, const Solver::Call&)>& work);

 private:
  Stream& stream() { return pooled_->stream(); }
  void transfer(bool to_device, ConstView<T> host, ConstView<T> device);
  void launch(const char* kernel, Index threads, std::initializer_list<Argument> arguments);
  /// At least `entries` of `room`, which grows by doubling.
  T* reserve(Matrix<T>& room, Index entries);
  /// A copy of `a` that BLAS can read, if `a` itself is a conjugate that it cannot express.
  Operand<T> expressible(Operand<T> a, int slot);
  void multiply_in_slices(const Gemm& whole);
  /// The squared norm of each row, in the device's memory.
  std::shared_ptr<void> squares_by_rows(ConstView<T> a);

  std::shared_ptr<PooledStream> pooled_;
  std::unique_ptr<DeviceSolver<Wide<T>>> solver_;
  Matrix<T> conjugates_[2];
  Matrix<T> slices_;
};

}  // namespace lowspan::detail
