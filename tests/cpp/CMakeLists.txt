find_package(GTest REQUIRED)

# The oracles' arithmetic need not care for complex infinities.
set(test_options -O1 -ffp-contract=off -fcx-limited-range -Wno-dangling-else)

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

lowspan_add_test(core_tests api_test.cpp inputs_test.cpp ratios_test.cpp search_test.cpp
  stopping_rule_test.cpp)
lowspan_add_test(conformance_tests conformance_test.cpp queue_test.cpp)
lowspan_add_kernels(conformance_tests avx512_shape ${LOWSPAN_AVX512_SHAPE} -Og)

if(LOWSPAN_HAS_CUDA)
  add_library(cuda_simulator SHARED simulator/driver.cpp simulator/engine.cpp simulator/kernels.cpp
    simulator/libraries.cpp simulator/memory.cpp)
  target_include_directories(cuda_simulator PRIVATE . ../../src ../../include)
  target_include_directories(cuda_simulator SYSTEM PUBLIC ${CUDAToolkit_INCLUDE_DIRS})
  target_compile_options(cuda_simulator PRIVATE -ffp-contract=off -fcx-limited-range)
  # Programs find it under the names of NVIDIA's libraries when this folder is on their path.
  set(simulated ${PROJECT_BINARY_DIR}/simulated_cuda)
  set_target_properties(cuda_simulator PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${simulated}
    CXX_VISIBILITY_PRESET default)
  file(MAKE_DIRECTORY ${simulated})
  file(STRINGS ${LOWSPAN_CUSOLVER_HEADERS}/cusolver_common.h solver REGEX "define CUSOLVER_VER_MAJOR")
  string(REGEX MATCH "[0-9]+" solver "${solver}")
  foreach(name cuda.so.1 cublas.so.${CUDAToolkit_VERSION_MAJOR} cusolver.so.${solver})
    file(CREATE_LINK libcuda_simulator.so ${simulated}/lib${name} SYMBOLIC)
  endforeach()

  lowspan_add_test(schedule_tests schedule_test.cpp)
  target_link_libraries(schedule_tests PRIVATE cuda_simulator)
  add_test(NAME conformance_tests_on_simulated_cuda COMMAND conformance_tests --gtest_brief=1)
  set_property(TEST schedule_tests conformance_tests_on_simulated_cuda APPEND PROPERTY ENVIRONMENT
    LD_LIBRARY_PATH=${simulated} LOWSPAN_TEST_BACKEND=cuda:0)
endif()
