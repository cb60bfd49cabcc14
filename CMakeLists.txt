cmake_minimum_required(VERSION 3.22)
file(STRINGS pyproject.toml version REGEX "^version = ")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version}")
project(lowspan VERSION ${version} LANGUAGES CXX)

option(LOWSPAN_PYTHON "Build the Python module instead of the C++ library" OFF)
option(LOWSPAN_TESTS "Build the tests" OFF)
option(LOWSPAN_BENCH "Build the benchmarks" OFF)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
if(NOT DEFINED CMAKE_UNITY_BUILD)
  set(CMAKE_UNITY_BUILD ON)
endif()
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
find_program(LOWSPAN_CCACHE ccache)
if(LOWSPAN_CCACHE AND NOT CMAKE_CXX_COMPILER_LAUNCHER)
  set(CMAKE_CXX_COMPILER_LAUNCHER ${LOWSPAN_CCACHE})
endif()
add_compile_options($<$<COMPILE_LANGUAGE:CXX>:-Wall$<SEMICOLON>-Wextra>
  $<$<CXX_COMPILER_ID:GNU>:-fcx-fortran-rules>)

include(cmake/Requirements.cmake)
include(cmake/Cpu.cmake)

function(lowspan_add_unit)
  lowspan_add_unit_to(lowspan_core ${ARGV})
endfunction()

# Everything but the source of LAPACK's routines, which differs between C++ and Python.
add_library(lowspan_core STATIC)
set_target_properties(lowspan_core PROPERTIES UNITY_BUILD_MODE GROUP)
lowspan_add_unit(backend/lapack blas_threads lapack)
lowspan_add_unit(comm axis collectives)
lowspan_add_unit(dense eigenpairs panel_qr pivoted_cholesky reflectors small_svd thin_qr tsqr)
lowspan_add_unit(source dense magnitude probed source sparse striped)
lowspan_add_unit(passes sweeps)
lowspan_add_unit(input centred open sparse_file survey widened)
lowspan_add_unit(range error_ledger in_place lookahead plan range_finder sampler
  short_side spectral stopping_rule target untouched)
lowspan_add_unit(search completeness convergence cost krylov lanczos method pilot search two_sided)
lowspan_add_unit(triplets leading rayleigh_ritz)
lowspan_add_unit(job agreement job)
lowspan_add_unit(decompose eigh pca qb svd)
lowspan_add_unit(decompose coordinates inner_product modes pod pod_diagonal pod_matrix)
lowspan_add_unit(stream budget incremental row_stream sketch)
lowspan_add_unit(stream archive)
# Those only direct the work, so less optimization saves build time and costs nothing.
target_compile_options(lowspan_core PRIVATE $<$<CONFIG:Release>:-O1>)
set(looping src/decompose/moments.cpp src/dense/scale_rows.cpp src/dense/signs.cpp
  src/dense/tall_qr.cpp src/dense/tridiagonal.cpp src/passes/gram.cpp)
target_sources(lowspan_core PRIVATE ${looping} src/backend/devices.cpp src/backend/timeline.cpp
  src/c/interface.cpp src/core/keywords.cpp src/core/report.cpp)
set_source_files_properties(${looping} PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O3>)
lowspan_add_cpu_backend(lowspan_core)
include(cmake/Devices.cmake)
target_link_libraries(lowspan_core PUBLIC ${CMAKE_DL_LIBS})

if(LOWSPAN_PYTHON)
  add_subdirectory(python)
  return()
endif()

add_library(lowspan SHARED src/backend/lapack/linked.cpp $<TARGET_OBJECTS:lowspan_core>)
add_library(lowspan::lowspan ALIAS lowspan)
target_compile_features(lowspan PUBLIC cxx_std_20)
target_include_directories(lowspan PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:include>)
target_link_libraries(lowspan PRIVATE lowspan_core LAPACK::LAPACK)
# Public structures grow between releases, so a program must not load another release's library.
set_target_properties(lowspan PROPERTIES VERSION ${PROJECT_VERSION}
  SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
include(cmake/Install.cmake)

# The library with its private headers, for tests and benchmarks.
add_library(lowspan_internal OBJECT EXCLUDE_FROM_ALL src/backend/lapack/linked.cpp)
target_link_libraries(lowspan_internal PUBLIC lowspan_core LAPACK::LAPACK)

if(LOWSPAN_TESTS)
  enable_testing()
  add_subdirectory(tests/cpp)
endif()
if(LOWSPAN_BENCH)
  add_subdirectory(bench)
endif()
