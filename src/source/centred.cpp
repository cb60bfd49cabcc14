#include "source/centred.hpp"

#include <cmath>

#include "backend/blocking.hpp"
#include "source/difference.hpp"
#include "source/sparse.hpp"
#include "source/striped.hpp"

namespace lowspan::detail {
namespace {

template <class T>
Matrix<T> ones(Source<T>& a) {
  const double one = 1;
  return to_device(a.queue(), ConstView<double>::strided(&one, a.rows(), 1, 0, 0));
}

template <class T>
double mean_squares(const Source<T>& a, const std::vector<T>& mean) {
  CompensatedSum sum;
  for (const Wide<T> value : mean) sum.add(std::norm(value));
  return sum.value() * static_cast<double>(a.row_axis().size());
}

/// A − 1·meanᵀ, with the mean subtracted after each product. Its norm follows from A's.
template <class T>
class Shifted final : public DifferenceSource<T> {
 public:
  Shifted(const std::shared_ptr<Source<T>>& a, const std::vector<T>& mean)
      : Shifted(a, ones(*a), to_device(a->queue(), ConstView<T>(mean.data(), 1, a->cols()))) {
    const double squares = square(a->magnitude().norm) - mean_squares(*a, mean);
    this->set_magnitude({a->magnitude().scale, std::sqrt(std::max(0.0, squares))});
  }

 private:
  Shifted(const std::shared_ptr<Source<T>>& a, const Matrix<T>& left, const Matrix<T>& right)
      : DifferenceSource<T>(*a, left, right), held_{a, left.owner(), right.owner()} {}

  std::vector<std::shared_ptr<void>> held_;
};

/// The same with the mean subtracted from the entries as they are read, which cannot cancel.
template <class T>
std::shared_ptr<StripedSource<T>> shifted_as_read(const std::shared_ptr<Source<T>>& a,
                                                  const std::vector<T>& mean) {
  return std::make_shared<StripedSource<T>>(
      a->queue(), a->row_axis(), a->cols(), a->order(), a->storage(),
      [shifted = std::make_shared<Shifted<T>>(a, mean)](Index row, Index col, View<T> out) {
        shifted->copy_block(row, col, out);
      });
}

template <class T>
void add_column_means(Source<T>& a, std::vector<T>& mean) {
  const Matrix<T> sums = a.queue().matrix(a.cols(), 1);
  a.multiply_adjoint(ones(a), sums);
  const Matrix<T> host = to_host(a.queue(), sums);
  for (Index j = 0; j < a.cols(); ++j)
    mean[j] += conj_if(true, host(j, 0)) / static_cast<Real<T>>(a.row_axis().size());
}

}  // namespace

template <class T>
Centred<T> centre(const std::shared_ptr<Source<T>>& a) {
  if (auto* sparse = dynamic_cast<SparseSource<T>*>(a.get())) {
    const auto means = sparse->centre_full_columns();
    return {std::make_shared<Shifted<T>>(a, means.rest), means.all};
  }
  Centred<T> centred{nullptr, std::vector<T>(a->cols())};
  add_column_means(*a, centred.mean);
  // The error of the mean grows with the rows, and enters the norm with the mean's share of it.
  const bool harmless = a->storage() == Storage::dense && a->row_axis().size() <= 1 << 17 &&
                        mean_squares(*a, centred.mean) <= 0.75 * square(a->magnitude().norm);
  if (harmless || a->storage() == Storage::callbacks) {
    centred.source = std::make_shared<Shifted<T>>(a, centred.mean);
  } else {
    add_column_means<T>(*shifted_as_read(a, centred.mean), centred.mean);
    const auto striped = shifted_as_read(a, centred.mean);
    striped->measure(a->magnitude().scale);
    centred.source = striped;
  }
  for (T& value : centred.mean) value = static_cast<T>(Wide<T>(value) / a->magnitude().scale);
  return centred;
}

#define LOWSPAN_CENTRE(T) template Centred<T> centre(const std::shared_ptr<Source<T>>&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_CENTRE)

}  // namespace lowspan::detail
