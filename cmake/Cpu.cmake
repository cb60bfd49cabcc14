# The CPU back end. Its kernels are one source, compiled once for each instruction set and chosen
# at run time.

set(LOWSPAN_SOURCE_DIR ${CMAKE_CURRENT_LIST_DIR}/../src)

# Adds the kernels, with the given vector size and register tiles, to the objects of `target`.
function(lowspan_add_kernels target isa vector_bytes rows_32 vectors_32 rows_64 vectors_64)
  set(dir ${LOWSPAN_SOURCE_DIR}/backend/cpu/kernels)
  set(objects lowspan_kernels_${isa})
  add_library(${objects} OBJECT ${dir}/decode.cpp ${dir}/gather.cpp ${dir}/gaussian.cpp
    ${dir}/lines.cpp ${dir}/multiply.cpp ${dir}/symmetric.cpp ${dir}/table.cpp ${dir}/tally.cpp)
  target_compile_features(${objects} PRIVATE cxx_std_20)
  target_include_directories(${objects} PRIVATE ${LOWSPAN_SOURCE_DIR} ${LOWSPAN_SOURCE_DIR}/../include)
  target_compile_definitions(${objects} PRIVATE LOWSPAN_ISA=${isa}
    LOWSPAN_VECTOR_BYTES=${vector_bytes} LOWSPAN_ROWS_32=${rows_32} LOWSPAN_VECTORS_32=${vectors_32}
    LOWSPAN_ROWS_64=${rows_64} LOWSPAN_VECTORS_64=${vectors_64})
  target_compile_options(${objects} PRIVATE -ffp-contract=fast -fno-math-errno -Wno-psabi ${ARGN})
  set_target_properties(${objects} PROPERTIES POSITION_INDEPENDENT_CODE ON UNITY_BUILD OFF)
  # Without contraction every instruction set draws the same bits.
  set_source_files_properties(${dir}/gaussian.cpp PROPERTIES COMPILE_OPTIONS -ffp-contract=off)
  target_sources(${target} PRIVATE $<TARGET_OBJECTS:${objects}>)
endfunction()

# The vector size, and the rows and vectors of a tile in each precision.
set(LOWSPAN_AVX512_SHAPE 64 6 4 6 4)

function(lowspan_add_cpu_backend target)
  set(names cpu_queue dispatch elementwise fused_update gemm gram line_sweep multiplier threads)
  list(TRANSFORM names REPLACE "(.+)" "${LOWSPAN_SOURCE_DIR}/backend/cpu/\\1.cpp")
  add_library(lowspan_cpu OBJECT ${names} ${LOWSPAN_SOURCE_DIR}/core/memory.cpp)
  set_target_properties(lowspan_cpu PROPERTIES UNITY_BUILD_BATCH_SIZE 0)
  target_include_directories(lowspan_cpu PRIVATE ${LOWSPAN_SOURCE_DIR} ${LOWSPAN_SOURCE_DIR}/../include)
  # In a unity build GCC takes the sources for headers, where it warns of unnamed namespaces.
  target_compile_options(lowspan_cpu PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
  target_link_libraries(lowspan_cpu PRIVATE OpenMP::OpenMP_CXX)
  target_sources(${target} PRIVATE $<TARGET_OBJECTS:lowspan_cpu>)
  target_include_directories(${target} PUBLIC ${LOWSPAN_SOURCE_DIR} ${LOWSPAN_SOURCE_DIR}/../include)
  target_link_libraries(${target} PUBLIC OpenMP::OpenMP_CXX)
  lowspan_add_kernels(${target} portable 16 4 2 4 2)
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    lowspan_add_kernels(${target} avx2 32 6 2 6 2 -mavx2 -mfma)
    lowspan_add_kernels(${target} avx512 ${LOWSPAN_AVX512_SHAPE} -mavx512f -mfma)
  elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
    lowspan_add_kernels(${target} neon 16 6 4 6 4)
  endif()
endfunction()
