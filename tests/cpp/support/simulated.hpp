#pragma once

// What the tests on the CUDA simulator share.

#include <cuda.h>

#include <lowspan/lowspan.hpp>

#include "backend/blocking.hpp"
#include "backend/devices.hpp"
#include "simulator/control.hpp"
#include "support/matrices.hpp"

namespace lowspan::test {

using simulator::counters;

/// With new streams, and memory that holds nothing of an earlier run.
inline void start_afresh(const simulator::Settings& settings = {}) {
  release_device_memory();
  simulator::reset(settings);
}

class OnSimulator : public testing::Test {
 protected:
  void TearDown() override {
    release_device_memory();
    EXPECT_EQ(counters().violations, 0);
    EXPECT_EQ(counters().live_bytes, 0U);
    simulator::reset();
  }
};

/// A stream of the caller's, of which lowspan knows nothing.
class CallersStream {
 public:
  CallersStream() {
    in_context([&] { cuStreamCreate(&stream_, CU_STREAM_NON_BLOCKING); });
  }
  CallersStream(const CallersStream&) = delete;
  CallersStream& operator=(const CallersStream&) = delete;
  ~CallersStream() {
    in_context([&] { cuStreamDestroy(stream_); });
  }

  CUstream handle() const { return stream_; }
  void synchronize() {
    in_context([&] { cuStreamSynchronize(stream_); });
  }

  /// Enqueues a copy between pinned memory and the device.
  void copy(bool to_device, void* host, void* device, std::size_t bytes) {
    CUDA_MEMCPY2D copy{};  // NOLINT(bugprone-invalid-enum-default-initialization): set below
    copy.srcMemoryType = to_device ? CU_MEMORYTYPE_HOST : CU_MEMORYTYPE_DEVICE;
    copy.dstMemoryType = to_device ? CU_MEMORYTYPE_DEVICE : CU_MEMORYTYPE_HOST;
    copy.srcHost = copy.dstHost = host;
    copy.srcDevice = copy.dstDevice = reinterpret_cast<CUdeviceptr>(device);
    copy.srcPitch = copy.dstPitch = copy.WidthInBytes = bytes;
    copy.Height = 1;
    in_context([&] { cuMemcpy2DAsync(&copy, stream_); });
  }

 private:
  template <class Call>
  static void in_context(const Call& call) {
    CUcontext context = nullptr;
    cuDevicePrimaryCtxRetain(&context, 0);
    cuCtxPushCurrent(context);
    call();
    cuCtxPopCurrent(&context);
  }

  CUstream stream_ = nullptr;
};

/// A matrix in device memory, which a stream of the caller's has been told to fill but has not.
template <class T>
class Pending {
 public:
  explicit Pending(const Matrix<T>& a)
      : host_(queue_->staging(a.rows(), a.cols())), device_(queue_->matrix(a.rows(), a.cols())) {
    std::copy_n(a.data(), a.rows() * a.cols(), host_.data());
    stream_.copy(true, host_.data(), device_.data(), a.rows() * a.cols() * sizeof(T));
  }

  Input<T> input() const { return Input<T>(device_).on_device("cuda:0", stream_.handle()); }
  Matrix<T> fetch(const Matrix<T>& result) const {
    EXPECT_EQ(result.device(), "cuda:0");
    return converted<T>(to_host(*queue_, copy_of(*queue_, result)));
  }

 private:
  std::unique_ptr<Queue<T>> queue_ = open_queue<T>("cuda");
  Matrix<T> host_;
  Matrix<T> device_;
  CallersStream stream_;
};

}  // namespace lowspan::test
