find_package(benchmark REQUIRED)
find_package(BLAS REQUIRED)

add_executable(lowspan_bench_kernels kernels.cpp)
target_link_libraries(lowspan_bench_kernels PRIVATE lowspan_internal benchmark::benchmark BLAS::BLAS)
