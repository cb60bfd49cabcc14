#include "stream/sketch.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "core/message.hpp"
#include "decompose/svd.hpp"
#include "decompose/variances.hpp"
#include "dense/eigenpairs.hpp"
#include "source/dense.hpp"

namespace lowspan::detail {
namespace {

/// A bound on what one truncation's products round away, in units of eps·‖M‖.
constexpr double product_rounding = 32;

constexpr const char* too_large =
    "the rows are too large for double precision; divide them by a constant first";

/// glibc keeps freed blocks of up to 32 MB, and a stream's change in size. Left alone, they would
/// fragment the heap, and the memory in use would creep up with the rows.
void return_freed_memory([[maybe_unused]] Index entries) {
#ifdef __GLIBC__
  if (entries >= Index{1} << 19) malloc_trim(0);
#endif
}

/// ‖A‖ of a matrix of any magnitude.
template <class W>
double norm_of(ConstView<W> a) {
  Queue<W>& queue = host_queue<W>();
  const double squares = squares_of(queue, a);
  if (squares > 1e-200 && squares < 1e200) return std::sqrt(squares);
  const double scale = squares < 1 ? 0x1p600 : 0x1p-600;
  return std::sqrt(squares_of(queue, a, scale)) / scale;
}

/// A bound on what storing this many numbers, and a few norms of them, can lose to underflow.
double underflow_in(double numbers, double norm) {
  return norm > 0 ? std::numeric_limits<double>::denorm_min() * (2 + std::sqrt(numbers)) : 0;
}

/// The norm of the values from `first` on.
double norm_from(const std::vector<double>& values, Index first) {
  return std::accumulate(values.begin() + std::min(first, std::ssize(values)), values.end(), 0.0,
                         [](double norm, double value) { return std::hypot(norm, value); });
}

/// A bound on what a projection leaves of A: from the error that was reported for it, or from the
/// norm that it has kept, whichever is the tighter.
double sure_error(double reported, double kept, double norm) {
  if (norm == 0) return 0;
  // Subnormal numbers have too few digits for the difference.
  const bool is_normal = eps<double> * norm >= std::numeric_limits<double>::min();
  const double left = is_normal ? std::max(0.0, 1 - square(kept / norm)) : 1;
  return std::min(1.01 * reported + 20 * eps<double> * norm,
                  norm * std::sqrt(left + 256 * eps<double>));
}

/// The singular values of the rows that a Gram matrix stands for.
template <class W>
std::vector<double> singular_values(const Eigenpairs<W>& pairs) {
  std::vector<double> values = pairs.values();
  for (double& value : values) value = std::sqrt(std::max(value, 0.0));
  return values;
}

template <class W>
Matrix<W> adjoint_copy(ConstView<W> a) {
  Queue<W>& queue = host_queue<W>();
  return copy_of(queue, adjoint(a), Order::row_major);
}

}  // namespace

template <class W>
double checked_norm(ConstView<W> rows, Index first_row) {
  const double norm = norm_of(rows);
  if (norm < 1e300) return norm;
  require_finite(host_queue<W>(), rows, "the batch", first_row);
  throw std::invalid_argument(too_large);
}

template <class W>
void Sketch<W>::add(const Entries& rows, Index first_row) {
  const Survey<W> survey = survey_of<W>({.centres = target.centres}, rows.rows(), rows);
  Queue<W>& queue = host_queue<W>();
  const Matrix<W> block = queue.matrix(rows.rows(), cols, Order::row_major);
  Host<W>::decode(rows.mapped(survey.map), 0, 0, block);
  const double norm = checked_norm<W>(block, first_row);
  blocks.push_back(block);
  count({.rows = rows.rows(), .norm = norm}, survey.features.mean, survey.features.spreads);
}

// Sparse rows are truncated by themselves first, so that they are never made dense.
template <class W>
void Sketch<W>::add(const SparseView<W>& rows, const Options& run) {
  Queue<W>& queue = host_queue<W>();
  const Opened<W> opened =
      open_on_host<W>(queue, rows.rows(), rows, Storage::sparse, {.centres = target.centres});
  const Magnitude magnitude = opened.source->magnitude();
  count({.rows = rows.rows(), .norm = magnitude.norm / magnitude.scale}, opened.features.mean,
        opened.features.spreads);
  const double tail = ledger.tail;
  blocks.push_back(truncated(*opened.source, false, run));
  ledger.tail = std::max(tail, ledger.tail);
}

template <class W>
void Sketch<W>::join(const Sketch& other) {
  blocks.insert(blocks.end(), other.blocks.begin(), other.blocks.end());
  kept = std::max(kept, other.kept);
  count(other.ledger, other.mean, other.spreads);
  if (gram.empty() || other.gram.empty()) {
    if (gram.empty()) gram = other.gram;
    return;
  }
  const Matrix<W> sum = host_matrix<W>(cols, cols);
  std::transform(gram.data(), gram.data() + cols * cols, other.gram.data(), sum.data(),
                 std::plus());
  gram = sum;
  ledger.gram_error = std::hypot(ledger.gram_error, std::sqrt(eps<W>) * ledger.norm);
}

// About their common mean, a and b rows have the scatter matrices about their own means, and that
// of the one row √(a·b / (a + b))·(mean of a − mean of b) (Chan, Golub and LeVeque, 1979).
template <class W>
void Sketch<W>::count(Ledger part, const std::vector<W>& part_mean,
                      const std::vector<double>& part_spreads) {
  const auto before = static_cast<double>(ledger.rows);
  const auto added = static_cast<double>(part.rows);
  ledger.join(part);
  if (target.centres && added > 0) {
    if (before == 0) mean = part_mean;
    spreads.resize(cols);
    const Matrix<W> shift = host_matrix<W>(1, cols, Order::row_major);
    const Matrix<W> varying = host_matrix<W>(1, cols, Order::row_major);
    for (Index j = 0; j < cols; ++j) {
      const W step = part_mean[j] - mean[j];
      shift(0, j) = step * std::sqrt(before * added / (before + added));
      mean[j] += step * (added / (before + added));
      spreads[j] = std::hypot(spreads[j], part_spreads[j], std::abs(shift(0, j)));
      varying(0, j) = spreads[j] > 0 ? mean[j] : 0;
    }
    if (before > 0) blocks.push_back(shift);
    ledger.norm = std::hypot(ledger.norm, norm_of<W>(shift));
    // A rounded mean is the exact one of rows that have all moved a little. A constant is exact.
    ledger.rounding += 2 * eps<W> * std::sqrt(before + added) * norm_of<W>(varying);
    ledger.rounding += 4 * eps<W> * ledger.norm;
  }
  const double moved = target.centres ? (before + added) * static_cast<double>(cols * parts<W>) : 0;
  ledger.rounding += underflow_in(moved, ledger.norm);
  require(ledger.norm < 1e305, too_large);
}

template <class W>
Index Sketch<W>::height() const {
  Index rows = 0;
  for (const Matrix<W>& block : blocks) rows += block.rows();
  return rows;
}

template <class W>
Options Sketch<W>::search_options(const Options& run) const {
  Options options;
  options.seed = target.seed + static_cast<std::uint64_t>(ledger.rows);
  options.progress = run.progress;
  return options;
}

template <class W>
Matrix<W> Sketch<W>::truncated(Source<W>& a, bool is_stack, const Options& run) {
  const double norm = a.magnitude().norm / a.magnitude().scale;
  Options options = search_options(run);
  // A part of the rows leaves half of the allowance to the stack that it joins.
  if (!target.rank) options.atol = ledger.allowance(target) / (is_stack ? 1 : std::sqrt(2.0));
  SVD<W> found;
  std::optional<Index> above_noise;
  const auto search = [&](std::optional<Index> most) {
    (target.rank ? options.rank : options.max_rank) = most;
    found = svd_of(a, options, {.wants_values = false, .wants_vh = false});
    if (target.rank || norm == 0) return;
    above_noise =
        ledger.rows_above_noise(target, found.s, found.error, is_stack ? 1 : norm / ledger.norm);
  };
  // Where there was noise, as few rows as before are likely to do again.
  if (ledger.noise > 0) search(kept);
  if (!above_noise && !found.converged) search(target.kept_rows());

  kept = above_noise.value_or(found.rank);
  const Matrix<W> bh = host_matrix<W>(cols, kept);
  a.multiply_adjoint(found.U.col_range(0, kept), bh);
  a.queue().copy({bh, true}, bh, 1 / a.magnitude().scale);

  const double error =
      sure_error(std::hypot(found.error, norm_from(found.s, kept)), norm_of<W>(bh), norm);
  ledger.lost = std::hypot(ledger.lost, error);
  if (above_noise)
    ledger.noise = std::hypot(ledger.noise, root_difference(error, options.atol.value_or(0)));
  ledger.rounding += product_rounding * eps<W> * norm +
                     underflow_in(static_cast<double>(cols * kept * parts<W>), norm);
  ledger.tail = std::hypot(norm_from(found.s, target.rank.value_or(0)), found.error);
  ledger.fresh_rows = 0;
  return {bh.transposed(), bh.owner()};
}

// The trace of a projection of G's error, from its sums and later from its eigenvalues, is taken to
// be at most (64 + n)·eps·‖rows‖². Adding to an earlier G rounds that once more.
template <class W>
bool Sketch<W>::fold() {
  if (blocks.empty()) return true;
  double norm = 0;
  for (const Matrix<W>& block : blocks) norm = std::hypot(norm, norm_of<W>(block));
  const double error =
      std::sqrt(eps<W>) * std::hypot(std::sqrt(64 + static_cast<double>(cols)) * norm, ledger.norm);
  // At a fixed rank, the first Gram matrix has to show by its own values that it resolves them.
  Ledger after = ledger;
  const bool is_trial = target.rank && *target.rank < cols && kept == 0 && gram.empty();
  if (is_trial) after.tail = ledger.norm;
  if (!after.bears_gram_error(target, error)) return false;

  Queue<W>& queue = host_queue<W>();
  const Matrix<W> sum = host_matrix<W>(cols, cols);
  gram.empty() ? queue.set_diagonal(sum, 0) : queue.copy(gram, sum, 1);
  for (const Matrix<W>& block : blocks) queue.lower_gram(adjoint(block), 1, sum);
  if (is_trial) {
    after.tail = norm_from(singular_values(Eigenpairs<W>(sum)), *target.rank);
    if (!after.bears_gram_error(target, error)) return false;
  }
  ledger = after;
  ledger.gram_error = std::hypot(ledger.gram_error, error);
  gram = sum;
  blocks.clear();
  return true;
}

template <class W>
Matrix<W> Sketch<W>::stacked() const {
  Queue<W>& queue = host_queue<W>();
  const Matrix<W> m = queue.matrix(gram.rows() + height(), cols, Order::row_major);
  if (!gram.empty()) {
    Eigenpairs<W> pairs(gram);
    queue.copy(adjoint(pairs.vectors(cols)), m.row_range(0, cols), 1);
    scale_columns(queue, m.row_range(0, cols).transposed(), singular_values(pairs));
  }
  Index row = gram.rows();
  for (const Matrix<W>& block : blocks) {
    queue.copy(block, m.row_range(row, block.rows()), 1);
    row += block.rows();
  }
  return m;
}

template <class W>
void Sketch<W>::reduce(const Options& run) {
  const bool pays = !gram.empty() || (target.prefers_gram(cols, kept) && 4 * height() >= cols);
  if (blocks.empty() || (pays && fold())) return;
  const Index entries = height() * cols;
  return_freed_memory(entries);
  const Matrix<W> m = stacked();
  blocks.clear();
  gram = {};
  return_freed_memory(entries);
  Queue<W>& queue = host_queue<W>();
  DenseSource<W> a(queue, m.rows(), Matrix<const W>(m, m.owner()), true);
  blocks.push_back(truncated(a, true, run));
}

template <class W>
SVD<W> Sketch<W>::decomposed(const Options& options) const {
  SVD<W> found;
  if (gram.empty() || !blocks.empty()) {
    const Matrix<W> m = stacked();
    Queue<W>& queue = host_queue<W>();
    DenseSource<W> a(queue, m.rows(), Matrix<const W>(m, m.owner()), true);
    found = svd_of(a, options, {.wants_variances = true, .wants_u = false});
    found.error =
        sure_error(found.error, norm_from(found.s, 0), a.magnitude().norm / a.magnitude().scale);
    if (found.converged) found.error = std::min(found.error, options.atol.value_or(found.error));
    return found;
  }
  Eigenpairs<W> pairs(gram);
  found.s = singular_values(pairs);
  const Index most = options.rank.value_or(options.max_rank.value_or(cols));
  for (found.rank = cols; found.rank > 0; --found.rank) {
    const double next = std::hypot(found.error, found.s[found.rank - 1]);
    if (found.rank <= most && !(options.atol && next <= *options.atol)) break;
    found.error = next;
  }
  found.s.resize(found.rank);
  found.Vh = adjoint_copy<W>(pairs.vectors(found.rank));
  return found;
}

template <class W>
PCA<W> Sketch<W>::result(const Options& run) const {
  Sketch last = *this;
  if (!gram.empty()) last.fold();
  const Ledger& all = last.ledger;
  // Rows about a rounded mean have the scatter about the true one, and that of the difference.
  double shift = 0;
  for (const W value : mean) {
    if (all.is_single)
      shift = std::hypot(shift, std::abs(value - W(static_cast<Single<W>>(value))));
  }
  shift *= std::sqrt(static_cast<double>(all.rows));

  const double tolerance = target.tolerance(std::max(0.0, all.norm - all.rounding));
  Options options = search_options(run);
  const Index most =
      std::min({all.rows, cols, target.rank.value_or(target.max_rank.value_or(cols))});
  (target.rank ? options.rank : options.max_rank) = most;
  if (!target.rank) options.atol = all.room(root_difference(tolerance, shift));
  PCA<W> result;
  static_cast<SVD<W>&>(result) = last.decomposed(options);
  result.mean = mean;
  result.mean.resize(cols);

  result.error = std::hypot(all.bound(result.error), shift);
  result.rel_error = all.norm > 0 ? result.error / all.norm : 0;
  result.error_is_bound = true;
  result.converged = target.rank || result.error <= tolerance;
  // Truncations are to blame if they have discarded far more than rounding has.
  const bool spent = all.lost > 10 * std::hypot(all.bound(0) - all.lost, shift);
  result.status = spent ? Status::truncated : Status::rounding_floor;
  if (result.rank == target.max_rank && (spent || all.bound(0) <= tolerance))
    result.status = Status::max_rank;
  if (result.converged) result.status = Status::converged;
  result.history = {{result.rank, result.error}};
  result.U = host_matrix<W>(all.rows, 0);
  set_variances(result, all.norm, all.rows, all.is_single ? eps<float> : eps<W>);
  return result;
}

#define LOWSPAN_SKETCH(W)    \
  template struct Sketch<W>; \
  template double checked_norm(ConstView<W>, Index);
LOWSPAN_SKETCH(double)
LOWSPAN_SKETCH(std::complex<double>)

}  // namespace lowspan::detail
