find_package(GTest REQUIRED)

# The oracles' arithmetic need not care for complex infinities.
set(test_options -O1 -ffp-contract=off $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range> -Wno-dangling-else)

function(lowspan_add_test name)
  add_executable(${name} ${ARGN})
  target_include_directories(${name} PRIVATE .)
  target_compile_options(${name} PRIVATE ${test_options})
  target_link_libraries(${name} PRIVATE lowspan_internal GTest::gtest_main)
  add_test(NAME ${name} COMMAND ${name} --gtest_brief=1)
  # Tests run side by side, where spinning threads would starve each other.
  set_tests_properties(${name} PROPERTIES TIMEOUT 900
    ENVIRONMENT "OMP_WAIT_POLICY=passive;OPENBLAS_NUM_THREADS=1")
endfunction()

lowspan_add_test(core_tests api_test.cpp data_test.cpp inputs_test.cpp ratios_test.cpp
  search_test.cpp stopping_rule_test.cpp)
lowspan_add_test(conformance_tests conformance_test.cpp device_kernel_test.cpp queue_test.cpp)
lowspan_add_test(host_tests host_test.cpp)
lowspan_add_test(team_tests team_test.cpp)
lowspan_add_kernels(conformance_tests avx512_shape avx512 -Og)
foreach(name host_tests team_tests)
  target_sources(${name} PRIVATE $<TARGET_OBJECTS:lowspan_kernels_avx512_shape>)
endforeach()

# Oclgrind interprets the kernels, and prints what it finds. CLBlast's own are left out. It does
# not know all instructions of optimized code.
find_library(LOWSPAN_OCLGRIND oclgrind-rt-icd PATH_SUFFIXES oclgrind)
if(LOWSPAN_OCLGRIND AND NOT CMAKE_CXX_FLAGS MATCHES sanitize)
  add_test(NAME kernels_under_oclgrind COMMAND conformance_tests --gtest_brief=1
    --gtest_filter=DeviceKernels*)
  set_tests_properties(kernels_under_oclgrind PROPERTIES FAIL_REGULAR_EXPRESSION "Kernel:|Oclgrind -|OCLGRIND FATAL"
    ENVIRONMENT "OCL_ICD_VENDORS=${LOWSPAN_OCLGRIND};LOWSPAN_TEST_BACKEND=opencl:0;OCLGRIND_BUILD_OPTIONS=-cl-opt-disable;OCLGRIND_CHECK_API=1;OCLGRIND_DATA_RACES=1;OCLGRIND_UNINITIALIZED=1")
endif()

# The simulator is built against NVIDIA's own headers, so that it shares no declaration with the back
# end.
find_path(LOWSPAN_CUDA_HEADERS cusolverDn.h PATHS $ENV{CUDA_HOME} /usr/local/cuda PATH_SUFFIXES include)
if(LOWSPAN_CUDA_HEADERS)
  add_library(cuda_simulator SHARED simulator/blas.cpp simulator/compiler.cpp simulator/driver.cpp
    simulator/engine.cpp simulator/kernels.cpp simulator/memory.cpp simulator/solver.cpp)
  target_include_directories(cuda_simulator PRIVATE . ../../src ../../include)
  target_include_directories(cuda_simulator SYSTEM PUBLIC ${LOWSPAN_CUDA_HEADERS})
  target_compile_options(cuda_simulator PRIVATE -ffp-contract=off $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
  target_link_libraries(cuda_simulator PRIVATE LAPACK::LAPACK)
  # Programs find it under the names of NVIDIA's libraries when this folder is on their path.
  set(simulated ${PROJECT_BINARY_DIR}/simulated_cuda)
  set_target_properties(cuda_simulator PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${simulated}
    CXX_VISIBILITY_PRESET default)
  file(MAKE_DIRECTORY ${simulated})
  foreach(name cuda.so.1 cublas.so.12 cublas.so.13 cusolver.so.11 cusolver.so.12 nvrtc.so.12 nvrtc.so.13)
    file(CREATE_LINK libcuda_simulator.so ${simulated}/lib${name} SYMBOLIC)
  endforeach()

  lowspan_add_test(schedule_tests resident_test.cpp schedule_test.cpp)
  target_link_libraries(schedule_tests PRIVATE cuda_simulator)
  add_test(NAME conformance_tests_on_simulated_cuda COMMAND conformance_tests --gtest_brief=1)
  set_property(TEST schedule_tests conformance_tests_on_simulated_cuda APPEND PROPERTY ENVIRONMENT
    LD_LIBRARY_PATH=${simulated} LOWSPAN_TEST_BACKEND=cuda:0 OPENBLAS_NUM_THREADS=1)
endif()
