#pragma once

// POD with weights W is the SVD of W^½·S, which the common driver finds. These two give it a source
// for that matrix, and turn its right vectors into modes. Both run inside `run_call`.

#include "core/operand.hpp"
#include "lowspan/svd.hpp"
#include "search/method.hpp"

namespace lowspan::detail {

/// W is diagonal, with a weight for each of this process's rows.
template <class T>
SVD<T> pod_with_diagonal(const Input<T>& snapshots, ConstView<Wide<T>> weights,
                         const Options& options, const Request& request);

/// W is a square matrix, whose products are wrong by `weights_eps`.
template <class T>
SVD<T> pod_with_matrix(const Input<T>& snapshots, const Input<Wide<T>>& weights, double weights_eps,
                       const Options& options);

}  // namespace lowspan::detail
