# The CPU back end. Its kernels are one source, compiled once for each instruction set and chosen
# at run time.

set(LOWSPAN_SOURCE_DIR ${CMAKE_CURRENT_LIST_DIR}/../src)

# Adds sources from one folder of src/, to be compiled as one unit. They share most of their
# templates, which makes that several times faster.
function(lowspan_add_unit_to target folder)
  list(TRANSFORM ARGN REPLACE "(.+)" "${LOWSPAN_SOURCE_DIR}/${folder}/\\1.cpp" OUTPUT_VARIABLE files)
  target_sources(${target} PRIVATE ${files})
  string(MAKE_C_IDENTIFIER "${folder}_${ARGV2}" unit)
  set_source_files_properties(${files} PROPERTIES UNITY_GROUP ${unit})
endfunction()

# Adds the kernels to the objects of `target`. `tuning` names their entry in kernels/tuning.hpp.
function(lowspan_add_kernels target isa tuning)
  set(dir ${LOWSPAN_SOURCE_DIR}/backend/cpu/kernels)
  set(objects lowspan_kernels_${isa})
  add_library(${objects} OBJECT ${dir}/decode.cpp ${dir}/gather.cpp ${dir}/gaussian.cpp
    ${dir}/lines.cpp ${dir}/multiply.cpp ${dir}/reflect.cpp ${dir}/symmetric.cpp ${dir}/table.cpp
    ${dir}/tally.cpp)
  target_compile_features(${objects} PRIVATE cxx_std_20)
  target_include_directories(${objects} PRIVATE ${LOWSPAN_SOURCE_DIR} ${LOWSPAN_SOURCE_DIR}/../include)
  target_compile_definitions(${objects} PRIVATE LOWSPAN_ISA=${isa} LOWSPAN_TUNING=${tuning})
  target_compile_options(${objects} PRIVATE -ffp-contract=fast -fno-math-errno -Wno-psabi ${ARGN})
  # GCC 13 splits some chains of fused multiply-adds, so two ways to one sum would round differently.
  target_compile_options(${objects} PRIVATE $<$<CXX_COMPILER_ID:GNU>:--param=avoid-fma-max-bits=0>)
  set_target_properties(${objects} PROPERTIES POSITION_INDEPENDENT_CODE ON UNITY_BUILD OFF)
  # Without contraction every instruction set draws the same bits.
  set_source_files_properties(${dir}/gaussian.cpp PROPERTIES COMPILE_OPTIONS -ffp-contract=off)
  target_sources(${target} PRIVATE $<TARGET_OBJECTS:${objects}>)
endfunction()

function(lowspan_add_cpu_backend target)
  add_library(lowspan_cpu OBJECT)
  set_target_properties(lowspan_cpu PROPERTIES UNITY_BUILD_MODE GROUP)
  lowspan_add_unit_to(lowspan_cpu core control_group memory)
  lowspan_add_unit_to(lowspan_cpu backend/cpu dispatch interrupts processors scratch team)
  lowspan_add_unit_to(lowspan_cpu backend/cpu cpu_queue elementwise hermitian host partial_sums
    reflections)
  lowspan_add_unit_to(lowspan_cpu backend/cpu fused_update gemm multiplier)
  lowspan_add_unit_to(lowspan_cpu backend/cpu line_sweep)
  lowspan_add_unit_to(lowspan_cpu backend/cpu compressed sparse_product tally)
  target_include_directories(lowspan_cpu PRIVATE ${LOWSPAN_SOURCE_DIR} ${LOWSPAN_SOURCE_DIR}/../include)
  target_link_libraries(lowspan_cpu PRIVATE OpenMP::OpenMP_CXX)
  target_sources(${target} PRIVATE $<TARGET_OBJECTS:lowspan_cpu>)
  # In a unity build GCC takes the sources for headers, where it warns of unnamed namespaces.
  foreach(name lowspan_cpu ${target})
    target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
  endforeach()
  target_include_directories(${target} PUBLIC ${LOWSPAN_SOURCE_DIR} ${LOWSPAN_SOURCE_DIR}/../include)
  target_link_libraries(${target} PUBLIC OpenMP::OpenMP_CXX)
  lowspan_add_kernels(${target} portable portable)
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    lowspan_add_kernels(${target} avx2 avx2 -mavx2 -mfma)
    lowspan_add_kernels(${target} avx512 avx512 -mavx512f -mfma)
  elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
    lowspan_add_kernels(${target} neon neon)
  endif()
endfunction()
