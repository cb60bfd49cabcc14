#pragma once

#include <map>
#include <mutex>

#include "backend/device/stream.hpp"
#include "backend/queue.hpp"

namespace lowspan::detail {

/// The operations of a queue on any GPU stream: BLAS products, and the kernels of kernels.h.
template <class T>
class DeviceQueue final : public Queue<T> {
 public:
  explicit DeviceQueue(std::unique_ptr<Stream> stream);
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
  bool householder(View<T> a, View<T> tau) override;

  std::unique_ptr<Queue<T>> sibling() override {
    return std::make_unique<DeviceQueue>(stream_->sibling());
  }
  std::unique_ptr<Event> make_event(bool timed) override { return stream_->make_event(timed); }
  void record(Event& event) override { stream_->record(event); }
  void wait(Event& event) override { stream_->wait(event); }
  void synchronize() override { stream_->synchronize(); }

  void adopt(const void* data, void* stream) override { stream_->adopt(data, stream); }
  std::shared_ptr<void> hand_over(std::shared_ptr<void> memory) override {
    return stream_->hand_over(std::move(memory));
  }
  void begin_range(const char* name) override { stream_->begin_range(name); }
  void end_range() override { stream_->end_range(); }

 private:
  /// Pinning memory is slow and unpinning it stalls the device, so blocks are used again.
  struct PinnedPool {
    std::mutex mutex;
    std::multimap<std::size_t, std::shared_ptr<void>> idle;
  };

  void transfer(bool to_device, ConstView<T> host, ConstView<T> device);
  void launch(const char* kernel, Index threads, std::initializer_list<Argument> arguments);
  void fetch(const double* device, Index count, double* host);
  /// A copy of `a` that BLAS can read, if `a` itself is a conjugate that it cannot express.
  Operand<T> expressible(Operand<T> a, int slot);

  std::unique_ptr<Stream> stream_;
  std::shared_ptr<PinnedPool> pinned_ = std::make_shared<PinnedPool>();
  std::shared_ptr<void> sums_;
  Matrix<T> conjugates_[2];
};

}  // namespace lowspan::detail
