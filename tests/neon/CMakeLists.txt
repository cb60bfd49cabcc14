# The CPU back end and its tests alone, for a cross-compiler that has no LAPACK.
cmake_minimum_required(VERSION 3.22)
project(lowspan_neon LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
find_package(OpenMP REQUIRED)
include(../../cmake/Cpu.cmake)

set(gtest /usr/src/googletest/googletest)
add_executable(neon_tests ../cpp/host_test.cpp ../cpp/queue_test.cpp ${gtest}/src/gtest-all.cc
  ${gtest}/src/gtest_main.cc)
lowspan_add_cpu_backend(neon_tests)
target_include_directories(neon_tests PRIVATE ../cpp ${gtest} ${gtest}/include)
target_compile_definitions(neon_tests PRIVATE LOWSPAN_CPU_ONLY)
target_compile_options(neon_tests PRIVATE -O1 -ffp-contract=off -fcx-limited-range -Wno-psabi)
set_target_properties(lowspan_cpu PROPERTIES UNITY_BUILD ON)
target_compile_options(lowspan_cpu PRIVATE -O1 -Wno-psabi)
foreach(isa neon portable)
  target_compile_options(lowspan_kernels_${isa} PRIVATE -O3)
endforeach()
