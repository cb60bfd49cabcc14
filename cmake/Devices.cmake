# The GPU back ends. They load their libraries and compile their kernels at run time, so every build
# has both, and needs no toolkit or headers.

set(backend ${PROJECT_SOURCE_DIR}/src/backend)
set(texts philox kernels cuda opencl)
set(files philox.h device/kernels.h cuda/kernels.cu opencl/prelude.cl)
foreach(text file IN ZIP_LISTS texts files)
  file(READ ${backend}/${file} ${text})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${backend}/${file})
endforeach()
configure_file(${backend}/device/kernel_sources.hpp.in generated/kernel_sources.hpp @ONLY)
target_include_directories(lowspan_core PRIVATE ${PROJECT_BINARY_DIR}/generated)

lowspan_add_unit(backend/device device_queue device_solver library stream_pool)
lowspan_add_unit(backend/cuda context solver stream toolkit)
lowspan_add_unit(backend/opencl context stream)
