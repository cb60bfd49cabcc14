#pragma once

#include <memory>

#include "backend/host.hpp"
#include "search/state.hpp"

namespace lowspan::detail {

/// The state's outlook, improved where that could change the first choice: the rank that a
/// tolerance needs is found from a thousand of a very wide matrix's columns. There a Gram matrix
/// costs only a few blocks, which a search that falls back would have wasted.
template <class T>
Outlook outlook_from_sample(Source<T>& a, const SearchState& state);

/// Runs methods on a matrix that is not taller than wide, and keeps what a later one can use again:
/// the matrix in single precision, and the Gram matrices.
template <class T>
class Search {
 public:
  Search(Source<T>& a, const SearchState& state) : a_(a), state_(state), full_{&a} {}

  Attempt<T> run(Method method);

 private:
  /// A in one precision.
  template <class P>
  struct Operands {
    Source<P>* a = nullptr;
    Matrix<Wide<P>> gram{};
  };

  template <class P>
  Attempt<P> run_on(Operands<P>& operands, Method method);
  Source<Single<T>>& low_precision_source(Method method);
  Subspace<T> widened(Subspace<Single<T>> found);
  Subspace<T> identity(Index count);

  Source<T>& a_;
  const SearchState& state_;
  Operands<T> full_;
  Operands<Single<T>> low_;
  std::shared_ptr<Source<Single<T>>> low_source_;
};

}  // namespace lowspan::detail
