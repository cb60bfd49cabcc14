#pragma once

#include "core/scalar.hpp"

namespace lowspan::detail::lapack {

/// While it lives, LAPACK runs on one thread, since its idle threads would spin against lowspan's
/// own. A problem of large `order` gets as many as the team has. All settings are restored.
class BlasThreads {
 public:
  explicit BlasThreads(Index order = 0);
  BlasThreads(const BlasThreads&) = delete;
  BlasThreads& operator=(const BlasThreads&) = delete;
  ~BlasThreads();

 private:
  int openmp_setting_;
};

}  // namespace lowspan::detail::lapack
