#pragma once

#include <optional>

#include "dense/small_algebra.hpp"
#include "range/range_finder.hpp"
#include "search/convergence.hpp"
#include "search/state.hpp"

namespace lowspan::detail {

/// Grows a basis with the range finder until its Ritz pairs meet the target. The methods differ in
/// how they find those pairs, and in whether they can restart.
template <class T>
class KrylovSearch {
 public:
  KrylovSearch(Source<T>& a, const Plan& plan, SearchState& state, Method method);
  KrylovSearch(const KrylovSearch&) = delete;
  KrylovSearch& operator=(const KrylovSearch&) = delete;
  virtual ~KrylovSearch() = default;

  /// Nothing if it gives way to another method, for the reasons that it has put in the forecast.
  std::optional<Subspace<T>> run();

 protected:
  /// Fills in all of `ritz` but what is outside the basis, which is there already.
  virtual void find_pairs(RitzPairs& ritz) = 0;
  /// The leading Ritz vectors of the last `find_pairs`.
  virtual Subspace<T> vectors(Index count) = 0;
  /// Restarts if the basis is full, and returns the size that it may grow to.
  virtual Index make_room(const RitzPairs& /*ritz*/, Index /*rank*/) { return finder_.full_rank(); }

  RangeFinder<T>& finder() { return finder_; }
  const Target& target() const { return state_.target(); }
  SmallAlgebra<Wide<T>> algebra() const { return {finder_.source().queue()}; }
  double total_squares() const { return square(finder_.ledger().norm()); }
  /// Q·Z for a host matrix Z, and Bᴴ·Z.
  Matrix<T> lift(ConstView<Wide<T>> z);
  Matrix<T> combine_rows(ConstView<Wide<T>> z);

 private:
  bool approach();
  bool holds_target();
  Index vectors_to_reach_tolerance() const;
  Index first_check() const;
  Index vectors_ahead(double excess);
  void grow_by(Index count);
  bool gives_way(Index ahead);
  RitzPairs measured(double level);
  bool is_at_floor() const;
  bool must_stop() const;
  Subspace<T> hand_over(const RitzPairs& ritz);

  SearchState& state_;
  Method method_;
  RangeFinder<T> finder_;
  /// The vectors so far, including those that restarts have thrown away.
  Index taken_ = 0;
  bool has_probed_ = false;
  /// The last check that failed.
  Index checked_at_ = 0;
  double last_excess_ = 0;
};

/// Block Lanczos with thick restarts on the short side of A, or on its Gram matrix.
template <class T>
std::optional<Subspace<T>> search_by_lanczos(Source<T>& a, SearchState& state, Method method);

/// The range finder with B stored, and Ritz pairs from B's SVD, which keeps the smallest values.
template <class T>
std::optional<Subspace<T>> search_two_sided(Source<T>& a, SearchState& state, Method method);

}  // namespace lowspan::detail
