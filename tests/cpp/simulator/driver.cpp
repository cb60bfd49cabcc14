// The driver's devices, contexts, streams and events.

#include <cstdio>

#include "simulator/engine.hpp"

using namespace simulator;

struct CUctx_st {};
struct CUevent_st {
  bool timed;
  std::shared_ptr<Marker> latest;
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
    *stream = reinterpret_cast<CUstream>(new Stream(settings().threaded));
  });
}

CUresult cuStreamDestroy(CUstream stream) {
  return in_context([&] { delete &Stream::of(stream); });
}

CUresult cuStreamSynchronize(CUstream stream) {
  return in_context([&] { Stream::await(Stream::of(stream).mark()); });
}

CUresult cuStreamWaitEvent(CUstream stream, CUevent event, unsigned flags) {
  return in_context([&] {
    demand(flags == 0, "the flags of a wait must be 0");
    if (count_wait()) Stream::of(stream).enqueue([] {}, event->latest);
  });
}

CUresult cuEventCreate(CUevent* event, unsigned flags) {
  return in_context(
      [&] { *event = new CUevent_st{(flags & CU_EVENT_DISABLE_TIMING) == 0, nullptr}; });
}

CUresult cuEventDestroy(CUevent event) {
  return in_context([&] { delete event; });
}

CUresult cuEventRecord(CUevent event, CUstream stream) {
  return in_context([&] { event->latest = Stream::of(stream).mark(); });
}

CUresult cuEventSynchronize(CUevent event) {
  return in_context([&] {
    if (count_wait() && event->latest) Stream::await(event->latest);
  });
}

CUresult cuEventElapsedTime(float* milliseconds, CUevent start, CUevent end) {
  return in_context([&] {
    for (CUevent event : {start, end}) {
      demand(event->timed && event->latest && event->latest->reached,
             "only finished, timed events have a time");
    }
    *milliseconds =
        std::chrono::duration<float, std::milli>(end->latest->time - start->latest->time).count();
  });
}
