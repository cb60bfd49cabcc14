// The driver's devices, contexts, streams and events.

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <map>

#include "simulator/engine.hpp"

using namespace simulator;

// Headers from before CUDA 12.5 lack this.
extern "C" CUresult cuCtxRecordEvent(CUcontext context, CUevent event);

struct CUctx_st {};
struct CUevent_st {
  bool timed;
  std::shared_ptr<Marker> latest{};
  /// If it was recorded for the whole context.
  std::vector<std::shared_ptr<Marker>> all{};
};

namespace {

CUctx_st primary;

/// Whether to honour this wait.
bool count_wait() { return counters().event_waits++ != settings().dropped_wait; }

}  // namespace

CUresult cuInit(unsigned flags) { return flags == 0 ? CUDA_SUCCESS : CUDA_ERROR_INVALID_VALUE; }

CUresult cuGetErrorString(CUresult error, const char** text) {
  *text = error == CUDA_ERROR_OUT_OF_MEMORY ? "out of memory" : "invalid argument";
  return CUDA_SUCCESS;
}

CUresult cuDeviceGetCount(int* count) {
  *count = 1;
  return CUDA_SUCCESS;
}

CUresult cuDeviceGet(CUdevice* device, int index) {
  *device = 0;
  return index == 0 ? CUDA_SUCCESS : CUDA_ERROR_INVALID_DEVICE;
}

CUresult cuDeviceGetName(char* name, int length, CUdevice /*device*/) {
  std::snprintf(name, length, "simulated CUDA device");
  return CUDA_SUCCESS;
}

int simulator::architecture() {
  const char* given = std::getenv("LOWSPAN_SIMULATED_SM");
  return given == nullptr ? 80 : std::stoi(given);
}

CUresult cuDriverGetVersion(int* version) {
  *version = 13000;
  return CUDA_SUCCESS;
}

CUresult cuDeviceTotalMem(size_t* bytes, CUdevice /*device*/) {
  *bytes = size_t{4} << 30;
  return CUDA_SUCCESS;
}

CUresult cuDeviceGetAttribute(int* value, CUdevice_attribute attribute, CUdevice /*device*/) {
  const std::map<CUdevice_attribute, int> known{
      {CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR, architecture() / 10},
      {CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR, architecture() % 10},
      {CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT, 108},
      {CU_DEVICE_ATTRIBUTE_CLOCK_RATE, 1410000},
      {CU_DEVICE_ATTRIBUTE_MEMORY_CLOCK_RATE, 1215000},
      {CU_DEVICE_ATTRIBUTE_GLOBAL_MEMORY_BUS_WIDTH, 5120},
      {CU_DEVICE_ATTRIBUTE_SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO, 2}};
  if (!known.contains(attribute)) return CUDA_ERROR_INVALID_VALUE;
  *value = known.at(attribute);
  return CUDA_SUCCESS;
}

CUresult cuDevicePrimaryCtxRetain(CUcontext* context, CUdevice /*device*/) {
  *context = &primary;
  return CUDA_SUCCESS;
}

CUresult cuCtxPushCurrent(CUcontext context) {
  return guarded(CUDA_ERROR_INVALID_CONTEXT, [&] {
    demand(context == &primary, "the context must exist");
    ++context_depth();
  });
}

CUresult cuCtxPopCurrent(CUcontext* /*context*/) {
  return in_context([] { --context_depth(); });
}

CUresult cuCtxSynchronize() {
  return in_context([] {
    ++counters().device_synchronizations;
    Stream::drain_all();
  });
}

CUresult cuStreamCreate(CUstream* stream, unsigned flags) {
  return in_context([&] {
    demand(flags == CU_STREAM_NON_BLOCKING, "only non-blocking streams are simulated");
    ++counters().streams;
    *stream = reinterpret_cast<CUstream>(new Stream(settings().threaded));
  });
}

CUresult cuStreamDestroy(CUstream stream) {
  return in_context([&] { delete &Stream::of(stream); });
}

CUresult cuStreamSynchronize(CUstream stream) {
  return in_context([&] {
    ++counters().host_waits;
    Stream::await(Stream::of(stream).mark());
  });
}

CUresult cuStreamWaitEvent(CUstream stream, CUevent event, unsigned flags) {
  return in_context([&] {
    demand(flags == 0, "the flags of a wait must be 0");
    if (count_wait()) Stream::of(stream).enqueue([] {}, event->latest);
  });
}

CUresult cuEventCreate(CUevent* event, unsigned flags) {
  return in_context([&] { *event = new CUevent_st{(flags & CU_EVENT_DISABLE_TIMING) == 0}; });
}

CUresult cuEventDestroy(CUevent event) {
  return in_context([&] { delete event; });
}

CUresult cuEventRecord(CUevent event, CUstream stream) {
  return in_context([&] { event->latest = Stream::of(stream).mark(); });
}

CUresult cuCtxRecordEvent(CUcontext /*context*/, CUevent event) {
  if (!settings().has_fences) return CUDA_ERROR_NOT_SUPPORTED;
  return in_context([&] { event->all = Stream::mark_all(); });
}

CUresult cuEventQuery(CUevent event) {
  const std::lock_guard lock(host_mutex());
  const bool reached = std::ranges::all_of(event->all, [](const std::shared_ptr<Marker>& marker) {
    const std::lock_guard reading(marker->mutex);
    return marker->reached;
  });
  return reached ? CUDA_SUCCESS : CUDA_ERROR_NOT_READY;
}

CUresult cuEventSynchronize(CUevent event) {
  return in_context([&] {
    ++counters().host_waits;
    if (count_wait() && event->latest) Stream::await(event->latest);
  });
}

// Newer headers map this name to a later version, which older drivers lack.
#undef cuEventElapsedTime
extern "C" CUresult cuEventElapsedTime(float* milliseconds, CUevent start, CUevent end) {
  return in_context([&] {
    for (CUevent event : {start, end}) {
      demand(event->timed && event->latest && event->latest->reached,
             "only finished, timed events have a time");
    }
    *milliseconds =
        std::chrono::duration<float, std::milli>(end->latest->time - start->latest->time).count();
  });
}
