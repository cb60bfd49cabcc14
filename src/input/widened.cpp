#include "input/widened.hpp"

#include "backend/blocking.hpp"
#include "backend/devices.hpp"
#include "backend/transfer.hpp"

namespace lowspan::detail {
namespace {

template <class T>
Matrix<T> fetched_from_device(const InputParts<T>& given, ConstView<T> a) {
  const std::unique_ptr<Queue<T>> queue = open_queue<T>(canonical_device(given.device));
  queue->adopt(a.empty() ? nullptr : a.data(), given.stream);
  if (is_column_major(a) || is_row_major(a)) return download_matrix<T>(*queue, a);
  return download_matrix<T>(*queue, copy_of(*queue, a, nearest_order(a)));
}

template <class T>
BlockReader<Wide<T>> widening_reader(const BlockReader<T>& a) {
  return {a.rows, a.cols, a.order, [read = a.read](Index row, Index col, View<Wide<T>> out) {
            const Matrix<T> block = host_matrix<T>(out.rows(), out.cols(), nearest_order(out));
            read(row, col, block);
            Host<Wide<T>>::decode(entries_of<T>(block), 0, 0, out);
          }};
}

template <class T>
SparseReader<Wide<T>> widening_reader(const SparseReader<T>& a) {
  return {a.rows, a.cols, a.order, a.starts,
          [read = a.read](Index first, std::span<std::int32_t> indices, std::span<Wide<T>> out) {
            const Matrix<T> values = host_matrix<T>(std::ssize(out), 1);
            read(first, indices, {values.data(), out.size()});
            Host<Wide<T>>::decode(entries_of<T>(values), 0, 0, {out.data(), values.rows(), 1});
          }};
}

/// The pattern of `a`, whose indices are of type I, with other values.
template <class I, class T, class W>
SparseView<W> with_values(const SparseView<T>& a, const W* values) {
  const SparseArrays<T> arrays = arrays_of(a);
  return {a.rows(),
          a.cols(),
          a.order(),
          a.stored(),
          static_cast<const I*>(arrays.starts),
          static_cast<const I*>(arrays.indices),
          values};
}

}  // namespace

template <class T>
Input<Wide<T>> widened(const Input<T>& a) {
  using W = Wide<T>;
  if constexpr (std::is_same_v<T, W>) {
    return a;
  } else {
    if (!can_widen(a)) throw std::logic_error("an operator has no form in double precision");
    shape_of(a);
    const InputParts<T>& given = parts_of(a);
    InputParts<W> wide{.matrix = {},
                       .streamed = given.streamed,
                       .masked = given.masked,
                       .owner = given.owner,
                       .was_single = true};
    const auto* const dense = matrix_if<ConstView<T>>(a);
    if (dense != nullptr && a.device() != "cpu") {
      const Matrix<T> copy = fetched_from_device(given, *dense);
      wide.matrix = entries_of<T>(copy).stored;
      wide.owner = copy.owner();
    } else if (const auto entries = entries_if(a)) {
      wide.matrix = entries->stored;
    } else if (const auto* sparse = matrix_if<SparseView<T>>(a)) {
      const SparseArrays<T> arrays = arrays_of(*sparse);
      const Matrix<W> values = converted<W>(ConstView<T>(arrays.values, sparse->stored(), 1));
      wide.matrix = arrays.index_bytes == 4 ? with_values<std::int32_t>(*sparse, values.data())
                                            : with_values<std::int64_t>(*sparse, values.data());
      wide.owner = values.owner();
    } else if (const auto* blocks = matrix_if<BlockReader<T>>(a)) {
      wide.matrix = widening_reader(*blocks);
    } else {
      wide.matrix = widening_reader(*matrix_if<SparseReader<T>>(a));
    }
    return input_of(std::move(wide));
  }
}

template <class T>
Matrix<T> rounded_like(const Input<T>& a, const Matrix<Wide<T>>& factor) {
  if constexpr (std::is_same_v<T, Wide<T>>) {
    return factor;
  } else {
    const Entries entries = entries_of<Wide<T>>(factor);
    if (a.device() == "cpu") {
      Matrix<T> copy = host_matrix<T>(factor.rows(), factor.cols(), entries.order());
      Host<T>::decode(entries, 0, 0, copy);
      return copy;
    }
    const std::string device = canonical_device(a.device());
    const std::unique_ptr<Queue<T>> queue = open_queue<T>(device);
    const Matrix<T> copy = upload_entries(*queue, entries);
    return {copy, copy.owner() ? queue->hand_over(copy.owner()) : nullptr, device};
  }
}

template <class T>
SVD<T> rounded_like(const Input<T>& a, const SVD<Wide<T>>& result) {
  return {static_cast<const Report&>(result),
          rounded_like(a, result.U),
          {result.s.begin(), result.s.end()},
          rounded_like(a, result.Vh),
          result.residuals,
          {result.mean.begin(), result.mean.end()}};
}

template <class T>
PCA<T> rounded_like(const Input<T>& a, const PCA<Wide<T>>& result) {
  const auto rounded = [](const std::vector<double>& values) {
    return std::vector<Real<T>>(values.begin(), values.end());
  };
  return {rounded_like(a, static_cast<const SVD<Wide<T>>&>(result)),
          rounded(result.explained_variance), rounded(result.explained_variance_ratio),
          result.total_variance, rounded(result.scale)};
}

template <class T>
Eigh<T> rounded_like(const Input<T>& a, const Eigh<Wide<T>>& result) {
  return {static_cast<const Report&>(result),
          {result.w.begin(), result.w.end()},
          rounded_like(a, result.V),
          result.residuals};
}

#define LOWSPAN_WIDENED(T)                                                  \
  template Input<Wide<T>> widened(const Input<T>&);                         \
  template PCA<T> rounded_like(const Input<T>&, const PCA<Wide<T>>&);       \
  template Eigh<T> rounded_like(const Input<T>&, const Eigh<Wide<T>>&);     \
  template Matrix<T> rounded_like(const Input<T>&, const Matrix<Wide<T>>&); \
  template SVD<T> rounded_like(const Input<T>&, const SVD<Wide<T>>&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_WIDENED)

}  // namespace lowspan::detail
