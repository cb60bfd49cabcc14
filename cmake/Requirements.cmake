# Stops at once, with the remedy, where a build cannot succeed.

if(NOT CMAKE_SYSTEM_NAME STREQUAL Linux)
  message(FATAL_ERROR "lowspan builds only for Linux, and this is ${CMAKE_SYSTEM_NAME}. "
    "On Windows, build it inside WSL 2. On other systems, use a Linux container.")
endif()

set(oldest_GNU 12)
set(oldest_Clang 14)
set(compiler "${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
string(CONCAT remedy "Install GCC ${oldest_GNU}, Clang ${oldest_Clang} or a later one, name it in the "
  "variable CXX (for example CXX=g++-${oldest_GNU}), and start again with an empty build folder.")
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang|LLVM")
  message(FATAL_ERROR "lowspan's kernels use the vector extensions of GCC and Clang, so it cannot be "
    "built with ${compiler}. ${remedy}")
endif()
set(oldest ${oldest_${CMAKE_CXX_COMPILER_ID}})
if(oldest AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS oldest)
  message(FATAL_ERROR "${compiler} is too old for lowspan. ${remedy}")
endif()

find_package(OpenMP QUIET COMPONENTS CXX)
if(NOT OpenMP_CXX_FOUND)
  message(FATAL_ERROR "lowspan needs OpenMP, and ${compiler} cannot build a program with it. "
    "For Clang, install libomp of the same version (libomp-dev on Debian and Ubuntu, libomp-devel on "
    "Fedora). GCC brings its own OpenMP, so CXX=g++ also works.")
endif()

if(NOT LOWSPAN_PYTHON)
  find_package(LAPACK QUIET)
  if(NOT LAPACK_FOUND)
    message(FATAL_ERROR "The C++ library needs LAPACK, and none was found. Install one (libopenblas-dev "
      "on Debian and Ubuntu, openblas-devel on Fedora), or add its folder to CMAKE_PREFIX_PATH.")
  endif()
endif()
