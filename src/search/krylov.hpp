#pragma once

#include "backend/blocking.hpp"
#include "range/range_finder.hpp"
#include "search/completeness.hpp"
#include "search/schedule.hpp"
#include "search/state.hpp"

namespace lowspan::detail {

/// Grows a basis with the range finder until its Ritz pairs meet the target. The methods differ in
/// how they find those pairs, and in whether they can restart.
template <class T>
class KrylovSearch {
 public:
  KrylovSearch(Source<T>& a, const Plan& plan, const SearchState& state, Method method);
  KrylovSearch(const KrylovSearch&) = delete;
  KrylovSearch& operator=(const KrylovSearch&) = delete;
  virtual ~KrylovSearch() = default;

  Attempt<T> run();

 protected:
  /// Fills in all of `ritz` but what is outside the basis, which is there already.
  virtual void find_pairs(RitzPairs& ritz) = 0;
  /// The leading Ritz vectors of the last `find_pairs` in the basis, and whether all of B is
  /// stored.
  virtual Matrix<Wide<T>> coordinates(Index count) = 0;
  virtual bool has_rows() = 0;
  /// For Krylov directions, after `find_pairs`.
  virtual Recurrence<Wide<T>> recurrence(const RitzPairs& ritz) = 0;
  /// Restarts if the basis is full, and returns the size that it may grow to.
  virtual Index make_room(const RitzPairs& /*ritz*/, Index /*rank*/) { return finder_.full_rank(); }

  RangeFinder<T>& finder() { return finder_; }
  const Target& target() const { return target_; }
  Queue<T>& queue() const { return finder_.source().queue(); }
  double total_squares() const { return square(finder_.ledger().norm()); }
  /// Q·Z for a host matrix Z, and Bᴴ·Z.
  Matrix<T> lift(ConstView<Wide<T>> z) { return finder_.lift(to_device(queue(), z)); }
  Matrix<T> combine_rows(ConstView<Wide<T>> z) {
    return product(queue(), adjoint(finder_.b(finder_.rank())), to_device(queue(), z));
  }
  /// The Gaussian block that the search has started from, drawn again.
  Matrix<T> start_along(const Axis& axis);
  /// factor²·Yᴴ·Y for a panel along the short side.
  Matrix<Wide<T>> gram_of_panel(ConstView<T> y, double factor);

 private:
  bool approach();
  bool holds_target();
  std::optional<Reason> reason_to_end(const RitzPairs& ritz, Assessment& found);
  std::optional<Reason> test_completeness(const Completeness& test, const RitzPairs& ritz,
                                          Assessment& found);
  void grow_by(Index count);
  bool is_too_costly(Index ahead);
  RitzPairs measured(double level);
  bool must_stop() const;
  Attempt<T> ended(Reason reason, const RitzPairs& ritz = {});

  const SearchState& state_;
  /// The state's, which wants all its values once the last ones prove crowded.
  Target target_;
  Method method_;
  RangeFinder<T> finder_;
  CheckSchedule schedule_;
  Outlook outlook_;
  /// The vectors so far, including those that restarts have thrown away.
  Index taken_ = 0;
  bool has_probed_ = false;
  /// The vectors at which the test of completeness has first failed.
  Index failed_at_ = 0;
  bool is_blurred_ = false;
  Index needed_width_ = 0;
};

/// Block Lanczos with thick restarts on the short side of A, or on its Gram matrix.
template <class T>
Attempt<T> search_by_lanczos(Source<T>& a, const SearchState& state, Method method);

/// The range finder with B stored, and Ritz pairs from B's SVD, which keeps the smallest values.
template <class T>
Attempt<T> search_two_sided(Source<T>& a, const SearchState& state, Method method);

}  // namespace lowspan::detail
