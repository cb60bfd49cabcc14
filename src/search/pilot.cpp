#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "range/block_size.hpp"
#include "range/range_finder.hpp"
#include "search/search.hpp"
#include "source/dense.hpp"

namespace lowspan::detail {
namespace {

constexpr Index strips = 32;
constexpr Index strip_width = 32;

/// Evenly spaced strips of columns, whole on every process.
template <class T>
Matrix<T> sampled_columns(Source<T>& a) {
  const Axis& cols = a.col_axis();
  Matrix<T> sample = a.queue().matrix(a.row_axis().size(), strips * strip_width);
  if (a.sharded()) a.queue().set_diagonal(sample, 0);
  for (Index strip = 0; strip < strips; ++strip) {
    const Index start = cols.size() / strips * strip;
    const Index first = cols.before(start);
    const Index count = cols.before(start + strip_width) - first;
    if (count == 0) continue;
    a.copy_block(
        0, first,
        sample.block(a.row_axis().offset(), strip * strip_width + cols.offset() + first - start,
                     a.rows(), count));
  }
  cols.sum(a.queue(), sample);
  a.row_axis().sum(a.queue(), sample);
  return sample;
}

}  // namespace

template <class T>
Outlook outlook_from_sample(Source<T>& a, const SearchState& state) {
  const Problem& problem = state.problem;
  const Target& target = problem.target;
  // The sample is at most an eighth of A, and its error is found by subtraction.
  const bool pays = problem.storage == Storage::dense && !problem.device && problem.m >= 128 &&
                    problem.m <= strips * strip_width && problem.n >= 8 * strips * strip_width;
  if (!pays || target.spectral || !target.tolerance ||
      square(*target.tolerance) < tuned::error_room * eps<T> ||
      choose_method(problem, state.forecast).algorithm != Algorithm::lanczos) {
    return state.forecast;
  }
  const Matrix<T> sample = sampled_columns(a);
  const double norm = std::sqrt(squares_of<T>(a.queue(), sample));
  DenseSource<T> source(a.queue(), sample, sample.cols(), {1, norm});
  RangeFinder<T> finder(source, {.form = Form::short_side,
                                 .directions = Directions::krylov,
                                 .block_size = pilot_width,
                                 .expected_rank = 256,
                                 .keeps_b = false,
                                 .seed = state.options.seed});
  Forecast supposed = state.forecast;
  finder.grow_to(round_up(target.max_rank, pilot_width), [&] {
    supposed.rank = finder.rank();
    supposed.vectors = tuned::search_per_pilot.of(finder.rank()) + pilot_width;
    return finder.ledger().squares(finder.rank()) <= square(*target.tolerance * norm) ||
           choose_method(problem, supposed).algorithm != Algorithm::lanczos;
  });
  return supposed;
}

#define LOWSPAN_PILOT(T) template Outlook outlook_from_sample(Source<T>&, const SearchState&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_PILOT)

}  // namespace lowspan::detail
