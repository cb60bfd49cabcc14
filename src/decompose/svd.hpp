#pragma once

#include "job/job.hpp"
#include "lowspan/svd.hpp"
#include "triplets/leading.hpp"

namespace lowspan::detail {

/// What the library's own callers may ask of an SVD. `Request` explains them.
struct SvdSettings {
  bool wants_variances = false;
  /// If not, U comes back without columns.
  bool wants_u = true;
  /// If not, Vh may come back without columns.
  bool wants_vh = true;
  std::optional<Index> max_basis{};
  std::optional<Method> forced{};
  /// Receives the method that has given the result.
  Method* chosen = nullptr;
};

/// The truncated SVD of a source, in A's own scale and in the memory of the source's queue.
template <class T>
SVD<T> svd_of(Source<T>& a, const Options& options, SvdSettings settings = {});

/// Finishes the job, and moves the factors of its source to where the input lives.
template <class T>
SVD<T> delivered(Job<T>& job, SVD<T> result);

/// The SVD of a job's source, delivered.
template <class T>
SVD<T> svd_of(Job<T>& job, SvdSettings settings = {});

template <class T>
SVD<T> svd_of(const Input<T>& a, const Options& options, SvdSettings settings);

}  // namespace lowspan::detail
