// The OpenCL back end: in-order queues, markers, and CLBlast for the products.

#include "backend/device/stream.hpp"

#include <climits>
#include <optional>
#include <utility>

#include "backend/device/compiling.hpp"
#include "backend/opencl/context.hpp"
#include "core/message.hpp"

namespace lowspan::detail {
namespace opencl {
namespace {

std::shared_ptr<void> make_queue(const Context& context) {
  int status = 0;
  void* queue = cl().clCreateCommandQueue(context.handle(), context.device(), profiled, &status);
  check(status, "create a queue");
  return {queue, cl().clReleaseCommandQueue};
}

struct Marker final : Event {
  static Marker& of(Event& event) { return static_cast<Marker&>(event); }

  void synchronize() override {
    void* raw = latest.get();
    if (raw != nullptr) check(cl().clWaitForEvents(1, &raw), "finish its work");
  }

  double seconds_after(Event& origin) override {
    return 1e-9 * static_cast<double>(nanoseconds() - of(origin).nanoseconds());
  }

  std::int64_t nanoseconds() const {
    std::int64_t time = 0;
    check(cl().clGetEventProfilingInfo(latest.get(), command_end, sizeof time, &time, nullptr),
          "time an event");
    return time;
  }

  std::shared_ptr<void> latest;
};

class OpenClStream final : public Stream {
 public:
  explicit OpenClStream(Context& context)
      : context_(context), queue_(make_queue(context)), mapping_(make_queue(context)) {}

  DeviceTraits traits() const override { return context_.traits(); }
  std::shared_ptr<void> allocate(std::size_t bytes) override { return context_.allocate(bytes); }

  // Mapping blocks, so it has a queue of its own.
  std::shared_ptr<void> allocate_pinned(std::size_t bytes) override {
    const std::shared_ptr<void> buffer = context_.make_buffer(pinned_buffer, bytes);
    int status = 0;
    void* memory =
        cl().clEnqueueMapBuffer(mapping_.get(), buffer.get(), /*blocking=*/1,
                                for_reading | for_writing, 0, bytes, 0, nullptr, nullptr, &status);
    check(status, "pin host memory");
    return {memory, [buffer, queue = mapping_](void* mapped) {
              cl().clEnqueueUnmapMemObject(queue.get(), buffer.get(), mapped, 0, nullptr, nullptr);
              cl().clFinish(queue.get());
            }};
  }

  void transfer(const Transfer& t) override {
    const Location at = context_.locate(t.device);
    const std::array<std::size_t, 3> there{at.offset, 0, 0};
    const std::array<std::size_t, 3> here{};
    const std::array<std::size_t, 3> region{t.line_bytes, t.lines, 1};
    const auto enqueue = [&](auto* function) {
      return function(queue_.get(), at.buffer, /*blocking=*/0, there.data(), here.data(),
                      region.data(), t.device_pitch, 0, t.host_pitch, 0, t.host, 0, nullptr,
                      nullptr);
    };
    check(t.to_device ? enqueue(cl().clEnqueueWriteBufferRect)
                      : enqueue(cl().clEnqueueReadBufferRect),
          "copy between host and device");
  }

  void launch(const std::string& name, Index threads,
              std::initializer_list<Argument> arguments) override {
    void* kernel = kernel_named(name);
    unsigned position = 0;
    const auto pass = [&](auto value) {
      check(cl().clSetKernelArg(kernel, position++, 8, static_cast<const void*>(&value)),
            "pass an argument");
    };
    for (const Argument& argument : arguments) {
      if (const auto* pointer = std::get_if<const void*>(&argument)) {
        const Location at = context_.locate(*pointer);
        pass(at.buffer);
        pass(at.offset);
      } else {
        std::visit(pass, argument);
      }
    }
    const auto global = static_cast<std::size_t>(round_up(threads, group_threads));
    const std::size_t local = group_threads / 2;
    check(cl().clEnqueueNDRangeKernel(queue_.get(), kernel, 1, nullptr, &global, &local, 0, nullptr,
                                      nullptr),
          "launch a kernel");
  }

  void gemm(const Gemm& g) override {
    // CLBlast compiles its kernels on the first product of each type.
    std::optional<Compiling> compiling;
    if (!std::exchange(has_multiplied_[static_cast<int>(g.precision)], true))
      compiling.emplace(context_.name());
    for (Index member = 0; member < g.count; ++member) gemm(g, member);
  }

  std::unique_ptr<Event> make_event(bool /*timed*/) override { return std::make_unique<Marker>(); }

  void record(Event& event) override {
    void* marker = nullptr;
    check(cl().clEnqueueMarkerWithWaitList(queue_.get(), 0, nullptr, &marker), "record an event");
    Marker::of(event).latest = {marker, cl().clReleaseEvent};
    // Another queue may only wait for work that has been flushed.
    check(cl().clFlush(queue_.get()), "start its work");
  }

  void wait(Event& event) override {
    void* marker = Marker::of(event).latest.get();
    if (marker != nullptr)
      check(cl().clEnqueueBarrierWithWaitList(queue_.get(), 1, &marker, nullptr),
            "wait for an event");
  }

  void synchronize() override { check(cl().clFinish(queue_.get()), "finish its work"); }

  // Nothing starts before a flush, and a phase is what the host may next overlap.
  void end_range() override { cl().clFlush(queue_.get()); }

 private:
  /// `name` ends in the bits of its real type. Kernels hold their arguments, so none is shared.
  void* kernel_named(const std::string& name) {
    std::shared_ptr<void>& kernel = kernels_[name];
    if (!kernel) {
      int status = 0;
      const std::string symbol = "lowspan_" + name.substr(0, name.rfind('_'));
      void* made =
          cl().clCreateKernel(context_.program(name.ends_with("64")), symbol.c_str(), &status);
      check(status, "find a kernel");
      kernel = {made, cl().clReleaseKernel};
    }
    return kernel.get();
  }

  /// With the offset in entries. CLBlast indexes with 32 bits.
  Location locate(const BlasMatrix& a, Index member, Index columns, std::size_t entry_bytes) {
    Location at = context_.locate(a.data);
    at.offset = at.offset / entry_bytes + member * a.stride;
    if (static_cast<Index>(at.offset) + a.ld * columns > INT_MAX) {
      throw DeviceError(
          message("CLBlast cannot address a matrix of more than ", INT_MAX, " entries"));
    }
    return at;
  }

  void gemm(const Gemm& g, Index member) {
    const BlasApi& api = blas();
    const auto alpha = static_cast<float>(g.alpha);
    const auto beta = static_cast<float>(g.beta);
    switch (g.precision) {
      case Precision::f32:
        return gemm(api.CLBlastSGemmTempBufferSize, api.CLBlastSgemmWithTempBuffer, g, member,
                    alpha, beta);
      case Precision::f64:
        return gemm(api.CLBlastDGemmTempBufferSize, api.CLBlastDgemmWithTempBuffer, g, member,
                    g.alpha, g.beta);
      case Precision::c64:
        return gemm<Pair<float>>(api.CLBlastCGemmTempBufferSize, api.CLBlastCgemmWithTempBuffer, g,
                                 member, {{alpha, 0}}, {{beta, 0}});
      case Precision::c128:
        return gemm<Pair<double>>(api.CLBlastZGemmTempBufferSize, api.CLBlastZgemmWithTempBuffer, g,
                                  member, {{g.alpha, 0}}, {{g.beta, 0}});
    }
  }

  template <class Number, class SizeFunction, class GemmFunction>
  void gemm(SizeFunction* room_for, GemmFunction* multiply, const Gemm& g, Index member,
            Number alpha, Number beta) {
    constexpr std::array ops{as_stored, as_transpose, as_adjoint};
    const int a_op = ops[static_cast<int>(g.a.op)];
    const int b_op = ops[static_cast<int>(g.b.op)];
    const Location a = locate(g.a, member, g.a.op == Op::none ? g.k : g.m, sizeof(Number));
    const Location b = locate(g.b, member, g.b.op == Op::none ? g.n : g.k, sizeof(Number));
    const Location c = locate(g.c, member, g.n, sizeof(Number));
    void* queue = queue_.get();
    // Left to itself, CLBlast would allocate its padded copies on every call.
    std::size_t bytes = 0;
    check(room_for(by_columns, a_op, b_op, g.m, g.n, g.k, a.offset, g.a.ld, b.offset, g.b.ld,
                   c.offset, g.c.ld, &queue, &bytes),
          "size a product's workspace");
    if (bytes > workspace_bytes_) {
      workspace_.reset();
      workspace_bytes_ = 0;
      workspace_ = context_.make_buffer(device_buffer, bytes + bytes / 8);
      workspace_bytes_ = bytes + bytes / 8;
    }
    check(multiply(by_columns, a_op, b_op, g.m, g.n, g.k, alpha, a.buffer, a.offset, g.a.ld,
                   b.buffer, b.offset, g.b.ld, beta, c.buffer, c.offset, g.c.ld, &queue, nullptr,
                   workspace_.get()),
          "multiply");
  }

  Context& context_;
  std::shared_ptr<void> queue_;
  std::shared_ptr<void> mapping_;
  std::map<std::string, std::shared_ptr<void>> kernels_;
  std::shared_ptr<void> workspace_;
  std::size_t workspace_bytes_ = 0;
  std::array<bool, 4> has_multiplied_{};
};

std::unique_ptr<Stream> open(int index) {
  return std::make_unique<OpenClStream>(Context::of(index));
}

}  // namespace
}  // namespace opencl

// A buffer outlives the commands that use it, so there is nothing to wait for.
const Driver opencl_driver{"opencl", opencl::list_devices, opencl::versions_of, opencl::open,
                           [](int) {}};

}  // namespace lowspan::detail
