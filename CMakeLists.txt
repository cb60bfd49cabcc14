cmake_minimum_required(VERSION 3.22)
project(lowspan VERSION 0.1.0 LANGUAGES CXX)

option(LOWSPAN_PYTHON "Build the Python module instead of the C++ library" OFF)
option(LOWSPAN_TESTS "Build the tests" OFF)
option(LOWSPAN_BENCH "Build the benchmarks" OFF)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
find_program(LOWSPAN_CCACHE ccache)
if(LOWSPAN_CCACHE AND NOT CMAKE_CXX_COMPILER_LAUNCHER)
  set(CMAKE_CXX_COMPILER_LAUNCHER ${LOWSPAN_CCACHE})
endif()
add_compile_options($<$<COMPILE_LANGUAGE:CXX>:-Wall$<SEMICOLON>-Wextra>
  $<$<CXX_COMPILER_ID:GNU>:-fcx-fortran-rules>)

find_package(OpenMP REQUIRED COMPONENTS CXX)
include(cmake/Cpu.cmake)

# Everything but the source of LAPACK's routines, which differs between C++ and Python.
add_library(lowspan_core STATIC
  src/decompose/change_of_basis.cpp
  src/lapack/lapack.cpp
  src/range/tall_qr.cpp
  src/source/compressed.cpp)
# These only direct the work, so a lower level of optimization saves build time and costs nothing.
set(directing
  src/backend/device/device_queue.cpp
  src/backend/devices.cpp
  src/backend/timeline.cpp
  src/comm/axis.cpp
  src/comm/collectives.cpp
  src/core/report.cpp
  src/decompose/agreement.cpp
  src/decompose/eigh.cpp
  src/decompose/inner_product.cpp
  src/decompose/job.cpp
  src/decompose/pca.cpp
  src/decompose/pod.cpp
  src/decompose/qb.cpp
  src/decompose/route.cpp
  src/decompose/settling.cpp
  src/decompose/subspace_search.cpp
  src/decompose/svd.cpp
  src/decompose/svd_by_gram.cpp
  src/decompose/svd_by_qr.cpp
  src/range/error_ledger.cpp
  src/range/in_place.cpp
  src/range/lookahead.cpp
  src/range/panel_qr.cpp
  src/range/plan.cpp
  src/range/range_finder.cpp
  src/range/reflectors.cpp
  src/range/sampler.cpp
  src/range/spectral.cpp
  src/range/stopping_rule.cpp
  src/range/untouched.cpp
  src/source/centred.cpp
  src/source/dense.cpp
  src/source/magnitude.cpp
  src/source/open.cpp
  src/source/probed.cpp
  src/source/source.cpp
  src/source/sparse.cpp
  src/source/striped.cpp
  src/source/sweeps.cpp)
target_sources(lowspan_core PRIVATE ${directing})
set_property(SOURCE ${directing} PROPERTY COMPILE_OPTIONS $<$<CONFIG:Release>:-O1>)
lowspan_add_cpu_backend(lowspan_core)
include(cmake/Devices.cmake)
target_link_libraries(lowspan_core PUBLIC ${CMAKE_DL_LIBS})

if(LOWSPAN_PYTHON)
  add_subdirectory(python)
  return()
endif()

find_package(LAPACK REQUIRED)
add_library(lowspan SHARED src/c/interface.cpp src/lapack/linked.cpp $<TARGET_OBJECTS:lowspan_core>)
add_library(lowspan::lowspan ALIAS lowspan)
target_compile_features(lowspan PUBLIC cxx_std_20)
target_include_directories(lowspan PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:include>)
target_link_libraries(lowspan PRIVATE lowspan_core LAPACK::LAPACK)
set_target_properties(lowspan PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0.1)
include(cmake/Install.cmake)

# The library with its private headers, for tests and benchmarks.
add_library(lowspan_internal OBJECT EXCLUDE_FROM_ALL src/lapack/linked.cpp)
target_link_libraries(lowspan_internal PUBLIC lowspan_core LAPACK::LAPACK)

if(LOWSPAN_TESTS)
  enable_testing()
  add_subdirectory(tests/cpp)
endif()
if(LOWSPAN_BENCH)
  add_subdirectory(bench)
endif()
