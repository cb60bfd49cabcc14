#include "input/centred.hpp"

#include <cmath>
#include <limits>

#include "backend/blocking.hpp"
#include "source/adjoint.hpp"
#include "source/difference.hpp"
#include "source/striped.hpp"

namespace lowspan::detail {
namespace {

/// The error of a mean grows with the rows, and enters the norm with the mean's share of it. Beyond
/// this many rows, the mean is corrected by a second pass.
constexpr Index most_rows_of_one_pass = 1 << 17;

template <class T>
Matrix<T> ones(Source<T>& a) {
  const T one = 1;
  return to_device(a.queue(), ConstView<T>::strided(&one, a.rows(), 1, 0, 0));
}

template <class T>
double mean_squares(const Source<T>& a, const std::vector<T>& mean) {
  CompensatedSum sum;
  for (const Wide<T> value : mean) sum.add(std::norm(value));
  return a.col_axis().sum(sum.value()) * static_cast<double>(a.row_axis().size());
}

/// A − 1·meanᵀ, with the mean subtracted after each product.
template <class T>
class Shifted final : public DifferenceSource<T> {
 public:
  /// `bias` is 2·m·Re⟨μ − mean, mean⟩, for A's exact mean μ.
  Shifted(const std::shared_ptr<Source<T>>& a, const std::vector<T>& mean, double bias = 0)
      : Shifted(a, ones(*a), to_device(a->queue(), ConstView<T>(mean.data(), 1, a->cols()))) {
    // ‖A − 1·meanᵀ‖² = ‖A‖² − m·‖mean‖², which cancels unless the mean is small.
    const double squares = square(a->magnitude().norm) - mean_squares(*a, mean) - bias;
    this->magnitude_ = {a->magnitude().scale, std::sqrt(std::max(0.0, squares))};
    this->layout_.has_single = a->has_single();
    mean_ = mean;
    is_exact_ = bias == 0;
  }

  // With C = A − 1·μᵀ and Aᴴ·1 = m·conj(μ), Cᴴ·C = Aᴴ·A − m·conj(μ)·μᵀ and C·Cᴴ = P·A·Aᴴ·P, where P
  // takes out the mean. Neither needs the long side, which a sparse A then never touches.
  void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) override {
    if (z.cols() > 0 || !is_exact_ || !is_sparse(this->storage()))
      return Source<T>::power_step(flipped, x, z, y);
    Queue<T>& queue = this->queue();
    const auto m = static_cast<Real<T>>(this->row_axis().size());
    if (flipped) {
      this->inner().power_step(true, x, z, y);
      const Matrix<T> along = product(queue, means_, x);
      this->col_axis().sum(queue, along);
      return queue.multiply(-m, adjoint(means_), along, 1, y);
    }
    const auto take_out_mean = [&](View<T> panel) {
      const Matrix<T> sums = product(queue, adjoint(ones_), panel);
      this->row_axis().sum(queue, sums);
      queue.multiply(-1 / m, ones_, sums, 1, panel);
    };
    const Matrix<T> centred = copy_of(queue, x);
    take_out_mean(centred);
    this->inner().power_step(false, centred, z, y);
    take_out_mean(y);
  }

  std::shared_ptr<Source<Single<T>>> in_single(SingleRequest<T> how) override {
    std::vector<Single<T>> mean;
    mean.reserve(mean_.size());
    for (const Wide<T> value : mean_) mean.push_back(static_cast<Single<T>>(value * how.factor));
    return std::make_shared<Shifted<Single<T>>>(this->inner().in_single(how), mean);
  }

 private:
  Shifted(const std::shared_ptr<Source<T>>& a, const Matrix<T>& left, const Matrix<T>& right)
      : DifferenceSource<T>(a, left, right), ones_(left), means_(right) {}

  Matrix<T> ones_;
  Matrix<T> means_;
  std::vector<T> mean_;
  bool is_exact_ = true;
};

/// Its blocks have the mean subtracted from each entry, so products with those do not cancel.
template <class T>
std::shared_ptr<StripedSource<T>> by_blocks(const std::shared_ptr<Source<T>>& a,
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

template <class T>
std::shared_ptr<Source<T>> adjoint_source(const std::shared_ptr<Source<T>>& a) {
  return std::make_shared<AdjointSource<T>>(a);
}

template <class T>
std::vector<T> conjugated(std::vector<T> values) {
  for (T& value : values) value = conj_if(true, value);
  return values;
}

}  // namespace

template <class T>
std::shared_ptr<Source<T>> less_small_means(const std::shared_ptr<Source<T>>& a,
                                            const std::vector<T>& mean, bool in_rows,
                                            bool is_coarse) {
  if (in_rows)
    return adjoint_source(less_small_means(adjoint_source(a), conjugated(mean), false, is_coarse));
  // A mean that is subnormal at A's own scale has lost digits too.
  const Magnitude magnitude = a->magnitude();
  double bias = 0;
  if (is_coarse || (magnitude.scale > 1 && magnitude.scale * std::numeric_limits<Real<T>>::min() >
                                               eps<T> * magnitude.norm)) {
    std::vector<T> exact(mean.size());
    add_column_means(*a, exact);
    for (std::size_t j = 0; j < mean.size(); ++j)
      bias += std::real(Wide<T>(exact[j] - mean[j]) * conj_if(true, Wide<T>(mean[j])));
  }
  bias = a->col_axis().sum(bias);
  return std::make_shared<Shifted<T>>(a, mean,
                                      2 * static_cast<double>(a->row_axis().size()) * bias);
}

template <class T>
Opened<T> centre_by_products(const std::shared_ptr<Source<T>>& a, bool in_rows) {
  if (in_rows) {
    const Opened<T> turned = centre_by_products(adjoint_source(a), false);
    return {adjoint_source(turned.source), {.mean = conjugated(turned.features.mean)}};
  }
  Opened<T> centred{nullptr, {.mean = std::vector<T>(a->cols())}};
  std::vector<T>& mean = centred.features.mean;
  add_column_means(*a, mean);
  const bool harmless = a->row_axis().size() <= most_rows_of_one_pass &&
                        mean_squares(*a, mean) <= largest_mean_share * square(a->magnitude().norm);
  if (harmless || a->storage() == Storage::callbacks) {
    centred.source = less_small_means(a, mean, false, false);
  } else {
    add_column_means<T>(*by_blocks(a, mean), mean);
    const auto striped = by_blocks(a, mean);
    striped->measure(a->magnitude().scale);
    centred.source = striped;
  }
  for (T& value : mean) value = static_cast<T>(Wide<T>(value) / a->magnitude().scale);
  return centred;
}

#define LOWSPAN_CENTRE(T)                                                                 \
  template Opened<T> centre_by_products(const std::shared_ptr<Source<T>>&, bool);         \
  template std::shared_ptr<Source<T>> less_small_means(const std::shared_ptr<Source<T>>&, \
                                                       const std::vector<T>&, bool, bool);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_CENTRE)

}  // namespace lowspan::detail
