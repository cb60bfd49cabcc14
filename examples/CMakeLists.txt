# A project of its own, built against an installed lowspan.
cmake_minimum_required(VERSION 3.22)
project(lowspan_examples LANGUAGES C CXX)

find_package(lowspan REQUIRED)
find_package(Eigen3 REQUIRED)
enable_testing()

add_executable(with_eigen with_eigen.cpp)
target_link_libraries(with_eigen PRIVATE lowspan::lowspan Eigen3::Eigen)
add_test(NAME with_eigen COMMAND with_eigen)

add_executable(from_c from_c.c)
target_link_libraries(from_c PRIVATE lowspan::lowspan m)
add_test(NAME from_c COMMAND from_c)

find_package(MPI COMPONENTS CXX)
if(MPI_FOUND)
  add_executable(with_mpi with_mpi.cpp)
  target_link_libraries(with_mpi PRIVATE lowspan::lowspan MPI::MPI_CXX)
  add_test(NAME with_mpi COMMAND ${MPIEXEC_EXECUTABLE} -n 3 $<TARGET_FILE:with_mpi>)
endif()
