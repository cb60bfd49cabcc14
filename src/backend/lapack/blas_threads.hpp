#pragma once

#include "core/scalar.hpp"

namespace lowspan::detail::lapack {

/// The threads for a problem of this order. That is one, since LAPACK's idle threads would spin
/// against lowspan's own, but a large problem gets as many as the team has.
int threads_for(Index order);

/// While it lives, LAPACK runs on at most this many threads. All settings are restored. It throws
/// OutOfMemory if OpenBLAS could not map its buffer, for which that would wait forever.
class BlasThreads {
 public:
  explicit BlasThreads(int threads);
  BlasThreads(const BlasThreads&) = delete;
  BlasThreads& operator=(const BlasThreads&) = delete;
  ~BlasThreads();

 private:
  int openmp_setting_;
};

}  // namespace lowspan::detail::lapack
