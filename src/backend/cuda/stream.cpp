// The CUDA back end: the driver API, cuBLAS and cuSOLVER.

#include "backend/device/stream.hpp"

#include <nvtx3/nvToolsExt.h>

#include <array>
#include <bit>
#include <climits>

#include "backend/cuda/context.hpp"
#include "core/scalar.hpp"

namespace lowspan::detail {
namespace cuda {
namespace {

CUdeviceptr address(const void* pointer) { return reinterpret_cast<CUdeviceptr>(pointer); }

/// A non-blocking stream. The memory that is allocated on it keeps it alive.
struct Handle {
  explicit Handle(const Context& device) : context(device) {
    const Current current(context);
    check(driver().cuStreamCreate(&stream, CU_STREAM_NON_BLOCKING), "create a stream");
  }
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;
  // NOLINTNEXTLINE(bugprone-exception-escape): the libraries are loaded by now
  ~Handle() {
    const Current current(context);
    driver().cuStreamDestroy(stream);
  }

  Context context;
  CUstream stream = nullptr;
};

class CudaEvent final : public Event {
 public:
  CudaEvent(const Context& context, bool timed) : context_(context) {
    const Current current(context_);
    check(driver().cuEventCreate(&event_, timed ? CU_EVENT_DEFAULT : CU_EVENT_DISABLE_TIMING),
          "create an event");
  }
  // NOLINTNEXTLINE(bugprone-exception-escape): the libraries are loaded by now
  ~CudaEvent() override {
    const Current current(context_);
    driver().cuEventDestroy(event_);
  }

  static CUevent of(Event& event) { return static_cast<CudaEvent&>(event).event_; }

  void synchronize() override {
    const Current current(context_);
    check(driver().cuEventSynchronize(event_), "finish its work");
  }

  double seconds_after(Event& origin) override {
    const Current current(context_);
    float milliseconds = 0;
    check(driver().cuEventElapsedTime(&milliseconds, of(origin), event_), "time an event");
    return milliseconds / 1e3;
  }

 private:
  Context context_;
  CUevent event_ = nullptr;
};

template <class Number, class Function>
cublasStatus_t call_gemm(Function* function, cublasHandle_t handle, const Gemm& g, Number alpha,
                         Number beta) {
  constexpr std::array ops{CUBLAS_OP_N, CUBLAS_OP_T, CUBLAS_OP_C};
  return function(handle, ops[static_cast<int>(g.a.op)], ops[static_cast<int>(g.b.op)], g.m, g.n,
                  g.k, &alpha, static_cast<const Number*>(g.a.data), g.a.ld,
                  static_cast<const Number*>(g.b.data), g.b.ld, &beta,
                  static_cast<Number*>(g.c.data), g.c.ld);
}

class CudaStream final : public Stream {
 public:
  explicit CudaStream(const Context& context)
      : context_(context), handle_(std::make_shared<Handle>(context)) {}

  // NOLINTNEXTLINE(bugprone-exception-escape): the libraries are loaded by now
  ~CudaStream() override {
    const Current current(context_);
    if (blas_ != nullptr) blas().cublasDestroy(blas_);
    if (solver_ != nullptr) solver().cusolverDnDestroy(solver_);
  }

  std::shared_ptr<void> allocate(std::size_t bytes) override {
    const Current current(context_);
    CUdeviceptr memory = 0;
    const CUresult status = driver().cuMemAllocAsync(&memory, bytes, handle_->stream);
    if (status == CUDA_ERROR_OUT_OF_MEMORY) {
      throw DeviceError(message("cuda:", context_.index,
                                " is out of memory: it cannot allocate another ",
                                static_cast<double>(bytes) / 1e6, " MB"));
    }
    check(status, "allocate memory");
    return {std::bit_cast<void*>(memory), [handle = handle_](void* freed) {
              const Current freeing(handle->context);
              driver().cuMemFreeAsync(address(freed), handle->stream);
            }};
  }

  std::shared_ptr<void> allocate_pinned(std::size_t bytes) override {
    const Current current(context_);
    void* memory = nullptr;
    check(driver().cuMemAllocHost(&memory, bytes), "pin host memory");
    return {memory, [context = context_](void* freed) {
              const Current freeing(context);
              driver().cuMemFreeHost(freed);
            }};
  }

  void transfer(const Transfer& t) override {
    CUDA_MEMCPY2D copy{};  // NOLINT(bugprone-invalid-enum-default-initialization): set below
    copy.WidthInBytes = t.line_bytes;
    copy.Height = t.lines;
    if (t.to_device) {
      copy.srcMemoryType = CU_MEMORYTYPE_HOST;
      copy.srcHost = t.host;
      copy.dstMemoryType = CU_MEMORYTYPE_DEVICE;
      copy.dstDevice = address(t.device);
    } else {
      copy.srcMemoryType = CU_MEMORYTYPE_DEVICE;
      copy.srcDevice = address(t.device);
      copy.dstMemoryType = CU_MEMORYTYPE_HOST;
      copy.dstHost = t.host;
    }
    copy.srcPitch = t.to_device ? t.host_pitch : t.device_pitch;
    copy.dstPitch = t.to_device ? t.device_pitch : t.host_pitch;
    const Current current(context_);
    check(driver().cuMemcpy2DAsync(&copy, handle_->stream), "copy between host and device");
  }

  void launch(const std::string& kernel, Index threads,
              std::initializer_list<Argument> arguments) override {
    // Every parameter takes 8 bytes, and a pointer is followed by an offset of 0.
    std::array<std::uint64_t, 24> values{};
    std::array<void*, 24> parameters{};
    std::size_t count = 0;
    for (const Argument& argument : arguments) {
      values.at(count++) =
          std::visit([](auto value) { return std::bit_cast<std::uint64_t>(value); }, argument);
      count += std::holds_alternative<const void*>(argument) ? 1 : 0;
    }
    for (std::size_t i = 0; i < count; ++i) parameters.at(i) = &values.at(i);
    const Index blocks = ceil_div(threads, group_threads);
    if (blocks > INT_MAX)
      throw DeviceError(message(threads, " entries are too many for one CUDA kernel"));
    const Current current(context_);
    CUfunction function = nullptr;
    check(driver().cuModuleGetFunction(&function, context_.kernels, kernel.c_str()),
          "find a kernel");
    check(driver().cuLaunchKernel(function, static_cast<unsigned>(blocks), 1, 1, group_threads, 1,
                                  1, 0, handle_->stream, parameters.data(), nullptr),
          "launch a kernel");
  }

  void gemm(const Gemm& g) override {
    const Current current(context_);
    if (blas_ == nullptr) {
      check(blas().cublasCreate(&blas_), "start");
      check(blas().cublasSetStream(blas_, handle_->stream), "take a stream");
      // TF32 would round to 10 bits, and break the promise.
      check(blas().cublasSetMathMode(blas_, CUBLAS_DEFAULT_MATH), "set its math mode");
    }
    const auto alpha = static_cast<float>(g.alpha);
    const auto beta = static_cast<float>(g.beta);
    switch (g.precision) {
      case Precision::f32:
        return check(call_gemm(blas().cublasSgemm_64, blas_, g, alpha, beta), "multiply");
      case Precision::f64:
        return check(call_gemm(blas().cublasDgemm_64, blas_, g, g.alpha, g.beta), "multiply");
      case Precision::c64:
        return check(call_gemm<cuComplex>(blas().cublasCgemm_64, blas_, g, {alpha, 0}, {beta, 0}),
                     "multiply");
      case Precision::c128:
        return check(
            call_gemm<cuDoubleComplex>(blas().cublasZgemm_64, blas_, g, {g.alpha, 0}, {g.beta, 0}),
            "multiply");
    }
  }

  bool householder(Precision precision, Index rows, Index cols, BlasMatrix a, void* tau) override {
    const Current current(context_);
    if (solver_ == nullptr) {
      check(solver().cusolverDnCreate(&solver_), "start");
      check(solver().cusolverDnSetStream(solver_, handle_->stream), "take a stream");
    }
    constexpr std::array types{CUDA_R_32F, CUDA_R_64F, CUDA_C_32F, CUDA_C_64F};
    const cudaDataType type = types[static_cast<int>(precision)];
    std::size_t device_bytes = 0;
    std::size_t host_bytes = 0;
    check(solver().cusolverDnXgeqrf_bufferSize(solver_, nullptr, rows, cols, type, a.data, a.ld,
                                               type, tau, type, &device_bytes, &host_bytes),
          "size its workspace");
    // The status comes first. It can only report a bad argument, which the call itself does too.
    constexpr std::size_t status_bytes = 256;
    if (!workspace_ || device_bytes > workspace_bytes_) {
      workspace_ = allocate(status_bytes + device_bytes);
      workspace_bytes_ = device_bytes;
    }
    if (host_bytes > host_workspace_.size()) host_workspace_.resize(host_bytes);
    check(solver().cusolverDnXgeqrf(solver_, nullptr, rows, cols, type, a.data, a.ld, type, tau,
                                    type, static_cast<char*>(workspace_.get()) + status_bytes,
                                    device_bytes, host_workspace_.data(), host_bytes,
                                    static_cast<int*>(workspace_.get())),
          "factor a panel");
    return true;
  }

  std::unique_ptr<Stream> sibling() override { return std::make_unique<CudaStream>(context_); }
  std::unique_ptr<Event> make_event(bool timed) override {
    return std::make_unique<CudaEvent>(context_, timed);
  }

  void record(Event& event) override {
    const Current current(context_);
    check(driver().cuEventRecord(CudaEvent::of(event), handle_->stream), "record an event");
  }

  void wait(Event& event) override {
    const Current current(context_);
    check(driver().cuStreamWaitEvent(handle_->stream, CudaEvent::of(event), 0),
          "wait for an event");
  }

  void synchronize() override {
    const Current current(context_);
    check(driver().cuStreamSynchronize(handle_->stream), "finish its work");
  }

  void adopt(const void* data, void* stream) override {
    const Current current(context_);
    if (data != nullptr) {
      int owner = -1;
      const CUresult status = driver().cuPointerGetAttribute(
          &owner, CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL, address(data));
      require(status == CUDA_SUCCESS && owner == context_.index,
              "the matrix is not in the memory of cuda:", context_.index);
    }
    CudaEvent written(context_, false);
    check(driver().cuEventRecord(CudaEvent::of(written), static_cast<CUstream>(stream)),
          "follow the caller's stream");
    wait(written);
  }

  // The caller may use a result on streams that this one knows nothing of.
  std::shared_ptr<void> hand_over(std::shared_ptr<void> memory) override {
    void* data = memory.get();
    return {data, [context = context_, held = std::move(memory)](void*) mutable {
              const Current current(context);
              driver().cuCtxSynchronize();
              held.reset();
            }};
  }

  void begin_range(const char* name) override { nvtxRangePushA(name); }
  void end_range() override { nvtxRangePop(); }

 private:
  Context context_;
  std::shared_ptr<Handle> handle_;
  cublasHandle_t blas_ = nullptr;
  cusolverDnHandle_t solver_ = nullptr;
  std::shared_ptr<void> workspace_;
  std::size_t workspace_bytes_ = 0;
  std::vector<char> host_workspace_;
};

std::unique_ptr<Stream> open(int index) { return std::make_unique<CudaStream>(context_of(index)); }

}  // namespace
}  // namespace cuda

const Driver cuda_driver{cuda::list_devices, cuda::open};

}  // namespace lowspan::detail
