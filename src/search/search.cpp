#include "search/search.hpp"

#include <cmath>
#include <numeric>

#include "backend/blocking.hpp"
#include "dense/eigenpairs.hpp"
#include "dense/thin_qr.hpp"
#include "passes/gram.hpp"
#include "search/krylov.hpp"
#include "source/adjoint.hpp"
#include "source/dense.hpp"

namespace lowspan::detail {
namespace {

/// The host matrix Z as a panel along the short side.
template <class P>
Matrix<P> as_panel(Source<P>& a, ConstView<Wide<P>> z) {
  return to_device(a.queue(), z.row_range(a.row_axis().offset(), a.rows()));
}

template <class P>
Subspace<P> by_dense_eigensolver(Source<P>& a, const Matrix<Wide<P>>& gram,
                                 const SearchState& state) {
  Eigenpairs<Wide<P>> pairs(gram, {a.queue()});
  std::vector<double> squares = pairs.values();
  for (double& value : squares) value = std::max(value, 0.0) / square(a.magnitude().norm);
  // The exact step subtracts the kept squares from ‖A‖², which the trace misses by its rounding.
  const double missed = std::max(0.0, 1 - std::accumulate(squares.rbegin(), squares.rend(), 0.0));
  squares.resize(vectors_for(state.target(), squares, missed + 4 * eps<P>));
  return {.u = as_panel(a, pairs.vectors(std::ssize(squares))),
          .squares = squares,
          .history = {{gram.rows(), 0}}};
}

/// Makes a host matrix Hermitian from its lower triangle. Each task fills a strip of columns, the
/// longest first. The strips' width is a round figure that leaves little to the scalar loop.
template <class W>
void mirror_lower(const Matrix<W>& g) {
  constexpr Index width = 32;
  const Index strips = ceil_div(g.cols(), width);
  parallel_for(strips, traffic<W>("mirror", g.rows() * g.cols()), [&](Index task) {
    const Index first = (strips - 1 - task) * width;
    const Index count = std::min(width, g.cols() - first);
    host_queue<W>().copy(adjoint(g.block(first, 0, count, first)), g.block(0, first, first, count),
                         1);
    for (Index j = first; j < first + count; ++j) {
      for (Index i = first; i < j; ++i) g(i, j) = conj_if(true, g(j, i));
    }
  });
}

template <class P>
Attempt<P> by_lanczos_on_gram(Source<P>& a, const Matrix<Wide<P>>& gram, const SearchState& state,
                              Method method) {
  mirror_lower(gram);
  const Matrix<P> entries = to_device(a.queue(), gram);
  DenseSource<P> g(a.queue(), entries, gram.cols(), a.magnitude());
  Attempt<P> found = search_by_lanczos(g, state, method);
  if (found.subspace && a.row_axis().sharded())
    found.subspace->u =
        copy_of(a.queue(), found.subspace->u.row_range(a.row_axis().offset(), a.rows()));
  return found;
}

}  // namespace

template <class T>
Attempt<T> Search<T>::run(Method method) {
  const Target& target = state_.target();
  // The zero matrix has any vectors, and an empty result needs none.
  const bool is_empty = !target.spectral && target.tolerance >= 1;
  if (is_empty || target.max_rank == 0 || a_.magnitude().norm == 0)
    return {identity(target.min_rank)};
  if (method.algorithm == Algorithm::direct) {
    state_.monitor.heartbeat();
    return {identity(a_.full_rank())};
  }
  if (method.algorithm == Algorithm::two_sided) return search_two_sided(a_, state_, method);
  // Tensor cores round A as they read it.
  if (!method.low_precision || state_.problem.device) return run_on(full_, method);
  low_.a = &low_precision_source(method);
  Attempt<Single<T>> low = run_on(low_, method);
  if (!low.subspace) return {std::nullopt, low.findings};
  // Another search is seldom needed, and the exact step has a use for the memory.
  low_source_.reset();
  return {widened(*std::move(low.subspace)), low.findings};
}

template <class T>
template <class P>
Attempt<P> Search<T>::run_on(Operands<P>& operands, Method method) {
  Source<P>& a = *operands.a;
  if (!method.uses_gram()) return search_by_lanczos(a, state_, method);
  if (operands.gram.empty()) operands.gram = gram_of(a, [this] { state_.monitor.heartbeat(); });
  if (method.algorithm == Algorithm::gram) state_.monitor.heartbeat();
  Attempt<P> found = method.algorithm == Algorithm::gram
                         ? Attempt<P>{by_dense_eigensolver(a, operands.gram, state_)}
                         : by_lanczos_on_gram(a, operands.gram, state_, method);
  if (found.subspace) found.subspace->is_exact = !method.low_precision;
  return found;
}

template <class T>
Source<Single<T>>& Search<T>::low_precision_source(Method method) {
  if (!low_source_) {
    const Index passes =
        1 + state_.forecast.vectors / block_size_for(method, state_.problem, state_.forecast);
    low_source_ =
        a_.in_single({host_queue<Single<T>>(), std::ldexp(1.0, -std::ilogb(a_.magnitude().norm)),
                      false, !method.uses_gram() && passes > tuned::passes_without_copy});
  }
  return *low_source_;
}

// The vectors are orthonormal in single precision only.
template <class T>
Subspace<T> Search<T>::widened(Subspace<Single<T>> found) {
  Matrix<T> u = a_.queue().matrix(found.u.rows(), found.u.cols());
  Host<T>::decode(entries_of<Single<T>>(found.u), 0, 0, u);
  ThinQr<T> qr(a_.queue(), a_.row_axis(), std::move(u), true);
  return {.u = qr.q(0, found.u.cols()),
          .squares = std::move(found.squares),
          .is_final = found.is_final,
          .history = std::move(found.history)};
}

template <class T>
Subspace<T> Search<T>::identity(Index count) {
  Subspace<T> found{.u = a_.queue().matrix(a_.rows(), count), .is_final = true};
  a_.row_axis().identity(a_.queue(), 0, found.u);
  if (count > 0) found.history = {{count, 0}};
  if (count == a_.full_rank() && !a_.row_axis().sharded()) {
    found.w = a_.queue().matrix(a_.cols(), count);
    if (state_.problem.request.hermitian) {
      a_.copy_block(0, 0, *found.w);
    } else {
      AdjointSource<T>(a_).copy_block(0, 0, *found.w);
    }
  }
  return found;
}

LOWSPAN_INSTANTIATE(Search);

}  // namespace lowspan::detail
