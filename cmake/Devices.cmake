# The GPU back ends, each built where its headers are found. Their libraries are loaded at run time,
# so nothing is linked.

option(LOWSPAN_CUDA "Build the CUDA back end if nvcc is found" ON)
option(LOWSPAN_OPENCL "Build the OpenCL back end if CLBlast's headers are found" ON)

set(backend ${PROJECT_SOURCE_DIR}/src/backend)
set(shared_kernels ${backend}/philox.h ${backend}/device/kernels.h)
set(generated ${PROJECT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${generated})

if(LOWSPAN_CUDA)
  find_package(CUDAToolkit 12 QUIET)
  find_program(LOWSPAN_BIN2C bin2c HINTS ${CUDAToolkit_BIN_DIR})
  find_path(LOWSPAN_CUSOLVER_HEADERS cusolverDn.h HINTS ${CUDAToolkit_INCLUDE_DIRS})
endif()
if(LOWSPAN_CUDA AND CUDAToolkit_FOUND AND LOWSPAN_BIN2C AND LOWSPAN_CUSOLVER_HEADERS)
  message(STATUS "lowspan: with the CUDA back end")
  set(LOWSPAN_HAS_CUDA ON)
  # The PTX serves devices newer than these two.
  add_custom_command(OUTPUT ${generated}/cuda_kernels.cpp
    COMMAND ${CUDAToolkit_NVCC_EXECUTABLE} -fatbin -fmad=false -allow-unsupported-compiler
      -gencode arch=compute_80,code=sm_80 -gencode arch=compute_90,code=sm_90
      -gencode arch=compute_90,code=compute_90 -I${PROJECT_SOURCE_DIR}/src
      ${backend}/cuda/kernels.cu -o ${generated}/cuda_kernels.fatbin
    COMMAND ${LOWSPAN_BIN2C} --type longlong --name lowspan_cuda_kernels
      ${generated}/cuda_kernels.fatbin > ${generated}/cuda_kernels.cpp
    DEPENDS ${backend}/cuda/kernels.cu ${shared_kernels})
  lowspan_add_unit(backend/cuda context stream)
  target_sources(lowspan_core PRIVATE ${generated}/cuda_kernels.cpp)
  target_include_directories(lowspan_core SYSTEM PRIVATE ${CUDAToolkit_INCLUDE_DIRS})
  set_property(SOURCE ${backend}/devices.cpp APPEND PROPERTY COMPILE_DEFINITIONS LOWSPAN_WITH_CUDA)
endif()

if(LOWSPAN_OPENCL)
  find_path(LOWSPAN_CLBLAST_HEADERS clblast_c.h)
  find_path(LOWSPAN_OPENCL_HEADERS CL/opencl.h)
endif()
if(LOWSPAN_OPENCL AND LOWSPAN_CLBLAST_HEADERS AND LOWSPAN_OPENCL_HEADERS)
  message(STATUS "lowspan: with the OpenCL back end")
  set(source "")
  foreach(file ${backend}/opencl/prelude.cl ${shared_kernels})
    file(READ ${file} text)
    string(APPEND source "${text}")
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${file})
  endforeach()
  file(CONFIGURE OUTPUT ${generated}/opencl_kernels.inc CONTENT "R\"opencl(@source@)opencl\"" @ONLY)
  target_sources(lowspan_core PRIVATE ${backend}/opencl/context.cpp ${backend}/opencl/stream.cpp)
  set_property(SOURCE ${backend}/opencl/context.cpp PROPERTY INCLUDE_DIRECTORIES ${generated})
  target_include_directories(lowspan_core SYSTEM PRIVATE
    ${LOWSPAN_CLBLAST_HEADERS} ${LOWSPAN_OPENCL_HEADERS})
  set_property(SOURCE ${backend}/devices.cpp APPEND PROPERTY COMPILE_DEFINITIONS LOWSPAN_WITH_OPENCL)
endif()
