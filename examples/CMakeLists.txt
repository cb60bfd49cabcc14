# A project of its own, built against an installed lowspan.
cmake_minimum_required(VERSION 3.22)
project(lowspan_examples LANGUAGES C CXX)

find_package(lowspan REQUIRED)
find_package(Eigen3 REQUIRED)
enable_testing()

add_executable(with_eigen with_eigen.cpp)
target_link_libraries(with_eigen PRIVATE lowspan::lowspan Eigen3::Eigen)
add_test(NAME with_eigen COMMAND with_eigen)
