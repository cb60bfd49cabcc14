// The CUDA back end: the driver API and cuBLAS.

#include "backend/device/stream.hpp"

#include <array>
#include <bit>
#include <climits>

#include "backend/cuda/solver.hpp"

namespace lowspan::detail {
namespace cuda {
namespace {

Address address(const void* pointer) { return reinterpret_cast<Address>(pointer); }

class CudaEvent final : public Event {
 public:
  CudaEvent(const Context& context, bool timed) : context_(context) {
    const Current current(context_);
    void* made = nullptr;
    check(driver().cuEventCreate(&made, timed ? 0 : untimed), "create an event");
    event_ = owned(context_, made, driver().cuEventDestroy_v2);
  }

  static void* of(Event& event) { return static_cast<CudaEvent&>(event).event_.get(); }

  void synchronize() override {
    const Current current(context_);
    check(driver().cuEventSynchronize(of(*this)), "finish its work");
  }

  double seconds_after(Event& origin) override {
    const Current current(context_);
    float milliseconds = 0;
    check(driver().cuEventElapsedTime(&milliseconds, of(origin), of(*this)), "time an event");
    return milliseconds / 1e3;
  }

 private:
  const Context& context_;
  std::shared_ptr<void> event_;
};

/// α or β as cuBLAS reads it in any of the four types.
struct alignas(16) Weight {
  Weight(double value, bool single) {
    if (single) {
      bits[0] = std::bit_cast<std::uint64_t>(std::array{static_cast<float>(value), 0.0F});
    } else {
      bits[0] = std::bit_cast<std::uint64_t>(value);
    }
  }

  std::array<std::uint64_t, 2> bits{};
};

class CudaStream final : public Stream {
 public:
  explicit CudaStream(const Context& context) : context_(context), blas_(context.toolkit.blas()) {
    const Current current(context_);
    check(driver().cuStreamCreate(&stream_, non_blocking), "create a stream");
    stream_owner_ = owned(context_, stream_, driver().cuStreamDestroy_v2);
    void* made = nullptr;
    check_start("cuBLAS", blas_.cublasCreate_v2(&made));
    blas_handle_ = owned(context_, made, blas_.cublasDestroy_v2);
    check_blas(blas_.cublasSetStream_v2(made, stream_), "take a stream");
  }

  DeviceTraits traits() const override { return context_.traits; }

  // Some virtual GPUs have no memory pools, and so no stream-ordered allocation.
  std::shared_ptr<void> allocate(std::size_t bytes) override {
    const Current current(context_);
    Address memory = 0;
    const int status = driver().cuMemAlloc_v2(&memory, bytes);
    if (status == out_of_memory) {
      throw DeviceFull(message("cuda:", context_.index,
                               " is out of memory: it cannot allocate another ",
                               static_cast<double>(bytes) / 1e6, " MB"));
    }
    check(status, "allocate memory");
    return owned(context_, std::bit_cast<void*>(memory),
                 [](void* freed) { driver().cuMemFree_v2(address(freed)); });
  }

  std::shared_ptr<void> allocate_pinned(std::size_t bytes) override {
    const Current current(context_);
    void* memory = nullptr;
    check(driver().cuMemAllocHost_v2(&memory, bytes), "pin host memory");
    return owned(context_, memory, driver().cuMemFreeHost);
  }

  void transfer(const Transfer& t) override {
    const Copy2D::End here{.memory = host_memory, .host = t.host, .pitch = t.host_pitch};
    const Copy2D::End there{
        .memory = device_memory, .device = address(t.device), .pitch = t.device_pitch};
    const Copy2D copy{t.to_device ? here : there, t.to_device ? there : here, t.line_bytes,
                      t.lines};
    const Current current(context_);
    check(driver().cuMemcpy2DAsync_v2(&copy, stream_), "copy between host and device");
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
    void* function = nullptr;
    check(driver().cuModuleGetFunction(&function, context_.kernels, kernel.c_str()),
          "find a kernel");
    check(driver().cuLaunchKernel(function, static_cast<unsigned>(blocks), 1, 1, group_threads, 1,
                                  1, 0, stream_, parameters.data(), nullptr),
          "launch a kernel");
  }

  // A new handle has the default math mode, in which only the compute type brings in TF32.
  void gemm(const Gemm& g) override {
    constexpr std::array ops{as_stored, as_transpose, as_adjoint};
    const int a_op = ops[static_cast<int>(g.a.op)];
    const int b_op = ops[static_cast<int>(g.b.op)];
    const int type = type_of(g.precision);
    const bool single = type == real32 || type == complex32;
    const int compute = !single ? compute64 : g.rounds ? compute_tf32 : compute32;
    const Weight alpha(g.alpha, single);
    const Weight beta(g.beta, single);
    const Current current(context_);
    const int status =
        g.count == 1 ? blas_.cublasGemmEx_64(blas_handle_.get(), a_op, b_op, g.m, g.n, g.k, &alpha,
                                             g.a.data, type, g.a.ld, g.b.data, type, g.b.ld, &beta,
                                             g.c.data, type, g.c.ld, compute, any_algorithm)
                     : blas_.cublasGemmStridedBatchedEx_64(
                           blas_handle_.get(), a_op, b_op, g.m, g.n, g.k, &alpha, g.a.data, type,
                           g.a.ld, g.a.stride, g.b.data, type, g.b.ld, g.b.stride, &beta, g.c.data,
                           type, g.c.ld, g.c.stride, g.count, compute, any_algorithm);
    check_blas(status, "multiply");
  }

  Solver* solver() override {
    if (!solver_) solver_ = make_solver(context_, stream_, blas_handle_.get());
    return solver_.get();
  }

  std::unique_ptr<Event> make_event(bool timed) override {
    return std::make_unique<CudaEvent>(context_, timed);
  }

  void record(Event& event) override {
    const Current current(context_);
    check(driver().cuEventRecord(CudaEvent::of(event), stream_), "record an event");
  }

  void wait(Event& event) override {
    const Current current(context_);
    check(driver().cuStreamWaitEvent(stream_, CudaEvent::of(event), 0), "wait for an event");
  }

  void synchronize() override {
    const Current current(context_);
    check(driver().cuStreamSynchronize(stream_), "finish its work");
  }

  void adopt(const void* data, void* stream) override {
    const Current current(context_);
    if (data != nullptr) {
      int owner = -1;
      const int status = driver().cuPointerGetAttribute(&owner, owning_device, address(data));
      require(status == 0 && owner == context_.index,
              "the matrix is not in the memory of cuda:", context_.index);
    }
    CudaEvent written(context_, false);
    check(driver().cuEventRecord(CudaEvent::of(written), stream), "follow the caller's stream");
    wait(written);
  }

  std::function<bool()> fence() override {
    if (driver().cuCtxRecordEvent == nullptr) return {};
    const auto event = std::make_shared<CudaEvent>(context_, false);
    const Current current(context_);
    if (driver().cuCtxRecordEvent(context_.handle, CudaEvent::of(*event)) != 0) return {};
    return [&context = context_, event] {
      const Current asking(context);
      return driver().cuEventQuery(CudaEvent::of(*event)) != not_ready;
    };
  }

  void* cuda_stream() const override { return stream_; }
  void begin_range(const char* name) override { push_range(name); }
  void end_range() override { pop_range(); }

 private:
  const Context& context_;
  const BlasApi& blas_;
  void* stream_ = nullptr;
  std::shared_ptr<void> stream_owner_;
  std::shared_ptr<void> blas_handle_;
  std::unique_ptr<Solver> solver_;
};

std::unique_ptr<Stream> open(int index) { return std::make_unique<CudaStream>(context_of(index)); }

// A device that has failed has no work left.
void quiesce(int index) {
  const Current current(context_of(index));
  driver().cuCtxSynchronize();
}

}  // namespace
}  // namespace cuda

const Driver cuda_driver{"cuda", cuda::list_devices, cuda::versions_of, cuda::open, cuda::quiesce};

}  // namespace lowspan::detail
