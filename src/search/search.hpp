#pragma once

#include <memory>
#include <optional>

#include "backend/host.hpp"
#include "search/state.hpp"

namespace lowspan::detail {

/// Runs methods on a matrix that is not taller than wide, and keeps what a later one can use again:
/// the matrix in single precision, and the Gram matrices.
template <class T>
class Search {
 public:
  /// Improves the state's forecast from a sample of A, where that could change the first choice.
  Search(Source<T>& a, SearchState& state);

  /// Nothing if the method gives way. It has then changed the forecast, so that another is chosen.
  std::optional<Subspace<T>> run(Method method);

 private:
  /// A in one precision.
  template <class P>
  struct Operands {
    Source<P>* a = nullptr;
    Matrix<Wide<P>> gram{};
  };

  template <class P>
  std::optional<Subspace<P>> run_on(Operands<P>& operands, Method method);
  Source<Narrow<T>>& narrow_source(Method method);
  Subspace<T> widened(Subspace<Narrow<T>> found);
  Subspace<T> identity(Index count);

  Source<T>& a_;
  SearchState& state_;
  Operands<T> full_;
  Operands<Narrow<T>> narrow_;
  std::shared_ptr<Source<Narrow<T>>> narrow_source_;
};

}  // namespace lowspan::detail
