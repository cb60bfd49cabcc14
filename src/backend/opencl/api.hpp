#pragma once

// OpenCL and CLBlast, loaded on first use.

#define CL_TARGET_OPENCL_VERSION 120
#include <clblast_c.h>

#include <memory>
#include <type_traits>

#include "backend/device/library.hpp"

namespace lowspan::detail::opencl {

struct RuntimeApi {
  Library library{"libOpenCL.so.1"};
  LOWSPAN_IMPORT(clBuildProgram);
  LOWSPAN_IMPORT(clCreateBuffer);
  LOWSPAN_IMPORT(clCreateCommandQueue);
  LOWSPAN_IMPORT(clCreateContext);
  LOWSPAN_IMPORT(clCreateKernel);
  LOWSPAN_IMPORT(clCreateProgramWithSource);
  LOWSPAN_IMPORT(clEnqueueBarrierWithWaitList);
  LOWSPAN_IMPORT(clEnqueueMapBuffer);
  LOWSPAN_IMPORT(clEnqueueMarkerWithWaitList);
  LOWSPAN_IMPORT(clEnqueueNDRangeKernel);
  LOWSPAN_IMPORT(clEnqueueReadBufferRect);
  LOWSPAN_IMPORT(clEnqueueUnmapMemObject);
  LOWSPAN_IMPORT(clEnqueueWriteBufferRect);
  LOWSPAN_IMPORT(clFinish);
  LOWSPAN_IMPORT(clFlush);
  LOWSPAN_IMPORT(clGetDeviceIDs);
  LOWSPAN_IMPORT(clGetDeviceInfo);
  LOWSPAN_IMPORT(clGetEventProfilingInfo);
  LOWSPAN_IMPORT(clGetPlatformIDs);
  LOWSPAN_IMPORT(clGetProgramBuildInfo);
  LOWSPAN_IMPORT(clReleaseCommandQueue);
  LOWSPAN_IMPORT(clReleaseEvent);
  LOWSPAN_IMPORT(clReleaseKernel);
  LOWSPAN_IMPORT(clReleaseMemObject);
  LOWSPAN_IMPORT(clSetKernelArg);
  LOWSPAN_IMPORT(clWaitForEvents);
};

struct BlasApi {
  Library library{"libclblast.so.1"};
  LOWSPAN_IMPORT(CLBlastCGemmTempBufferSize);
  LOWSPAN_IMPORT(CLBlastCgemmWithTempBuffer);
  LOWSPAN_IMPORT(CLBlastDGemmTempBufferSize);
  LOWSPAN_IMPORT(CLBlastDgemmWithTempBuffer);
  LOWSPAN_IMPORT(CLBlastSGemmTempBufferSize);
  LOWSPAN_IMPORT(CLBlastSgemmWithTempBuffer);
  LOWSPAN_IMPORT(CLBlastZGemmTempBufferSize);
  LOWSPAN_IMPORT(CLBlastZgemmWithTempBuffer);
};

inline const RuntimeApi& cl() { return loaded<RuntimeApi>(); }
inline const BlasApi& blas() { return loaded<BlasApi>(); }

/// For OpenCL's codes and CLBlast's, which extend them.
inline void check(int status, const char* doing) {
  if (status == CL_SUCCESS) return;
  const bool full = status == CL_MEM_OBJECT_ALLOCATION_FAILURE || status == CL_OUT_OF_RESOURCES ||
                    status == CL_OUT_OF_HOST_MEMORY || status == CL_INVALID_BUFFER_SIZE;
  throw DeviceError(message("OpenCL failed to ", doing, " with status ", status,
                            full ? ": the device is out of memory" : ""));
}

/// Shared ownership of an OpenCL object.
template <class Handle>
using Shared = std::shared_ptr<std::remove_pointer_t<Handle>>;

}  // namespace lowspan::detail::opencl
