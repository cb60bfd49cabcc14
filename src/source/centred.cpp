#include "source/centred.hpp"

#include <cmath>

#include "backend/blocking.hpp"
#include "source/difference.hpp"
#include "source/encoded.hpp"
#include "source/sparse.hpp"
#include "source/striped.hpp"

namespace lowspan::detail {
namespace {

/// Subtracting a mean with this share of ‖A‖² loses two bits.
constexpr double largest_mean_share = 0.75;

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

/// ‖A − 1·meanᵀ‖² = ‖A‖² − m·‖mean‖², which cancels unless the mean is small.
template <class T>
Magnitude centred_magnitude(const Source<T>& a, const std::vector<T>& mean) {
  const double squares = square(a.magnitude().norm) - mean_squares(a, mean);
  return {a.magnitude().scale, std::sqrt(std::max(0.0, squares))};
}

/// A − 1·meanᵀ, with the mean subtracted after each product. Its norm follows from A's.
template <class T>
class Shifted final : public DifferenceSource<T> {
 public:
  Shifted(const std::shared_ptr<Source<T>>& a, const std::vector<T>& mean)
      : Shifted(a, ones(*a), to_device(a->queue(), ConstView<T>(mean.data(), 1, a->cols()))) {
    mean_ = mean;
    this->set_magnitude(centred_magnitude(*a, mean));
  }

  // With C = A − 1·μᵀ and Aᴴ·1 = m·conj(μ), Cᴴ·C = Aᴴ·A − m·conj(μ)·μᵀ and C·Cᴴ = P·A·Aᴴ·P, where P
  // takes out the mean. Neither needs the long side, which a sparse A then never touches.
  void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) override {
    if (z.cols() > 0 || a_->storage() != Storage::sparse)
      return Source<T>::power_step(flipped, x, z, y);
    Queue<T>& queue = this->queue();
    const auto m = static_cast<Real<T>>(this->row_axis().size());
    if (flipped) {
      a_->power_step(true, x, z, y);
      return queue.multiply(-m, adjoint(means_), product(queue, means_, x), 1, y);
    }
    const auto take_out_mean = [&](View<T> panel) {
      const Matrix<T> sums = product(queue, adjoint(ones_), panel);
      this->row_axis().sum(queue, sums);
      queue.multiply(-1 / m, ones_, sums, 1, panel);
    };
    const Matrix<T> centred = copy_of(queue, x);
    take_out_mean(centred);
    a_->power_step(false, centred, z, y);
    take_out_mean(y);
  }

  bool narrows() const override { return a_->narrows(); }
  std::shared_ptr<Source<Narrow<T>>> narrowed(Narrowing<T> how) override {
    std::vector<Narrow<T>> mean;
    mean.reserve(mean_.size());
    for (const Wide<T> value : mean_) mean.push_back(static_cast<Narrow<T>>(value * how.factor));
    return std::make_shared<Shifted<Narrow<T>>>(a_->narrowed(how), mean);
  }

 private:
  Shifted(const std::shared_ptr<Source<T>>& a, const Matrix<T>& left, const Matrix<T>& right)
      : DifferenceSource<T>(*a, left, right), a_(a), ones_(left), means_(right) {}

  std::shared_ptr<Source<T>> a_;
  Matrix<T> ones_;
  Matrix<T> means_;
  std::vector<T> mean_;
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

template <class T, class U>
void add_column_means(Source<T>& a, std::vector<U>& mean) {
  const Matrix<T> sums = a.queue().matrix(a.cols(), 1);
  a.multiply_adjoint(ones(a), sums);
  const Matrix<T> host = to_host(a.queue(), sums);
  for (Index j = 0; j < a.cols(); ++j) {
    mean[j] +=
        static_cast<U>(conj_if(true, host(j, 0)) / static_cast<Real<T>>(a.row_axis().size()));
  }
}

/// Whether the mean is so small a part of A that its error, and subtracting its square, are
/// harmless.
template <class T>
bool is_small(const Source<T>& a, const std::vector<T>& mean) {
  return mean_squares(a, mean) <= largest_mean_share * square(a.magnitude().norm);
}

/// For entries in host memory, whose mean is summed in double precision and subtracted as they are
/// decoded. A large mean takes a second round, which makes a constant column exact.
template <class T>
Centred<T> centre_entries(const std::shared_ptr<Source<T>>& a, Entries entries, int threads) {
  std::vector<T> mean(a->cols());
  const auto improve_mean = [&] {
    CpuQueue<Wide<T>> queue(threads);
    EncodedSource<Wide<T>> rest(queue, threads, a->row_axis(), entries);
    add_column_means(rest, mean);
    const auto* reals = reinterpret_cast<const Real<T>*>(mean.data());
    entries.shift =
        std::make_shared<const std::vector<double>>(reals, reals + mean.size() * parts<T>);
  };
  improve_mean();
  const bool small = is_small(*a, mean);
  if (!small) improve_mean();
  entries.owner = a;
  const auto centred = std::make_shared<EncodedSource<T>>(a->queue(), threads, a->row_axis(),
                                                          entries, centred_magnitude(*a, mean));
  if (!small) centred->measure(a->magnitude().scale);
  return {centred, mean};
}

template <class T>
Centred<T> centre_by_products(const std::shared_ptr<Source<T>>& a) {
  std::vector<T> mean(a->cols());
  add_column_means(*a, mean);
  // The error of the mean grows with the rows, and enters the norm with the mean's share of it.
  const bool harmless =
      a->storage() == Storage::dense && a->row_axis().size() <= 1 << 17 && is_small(*a, mean);
  if (harmless || a->storage() == Storage::callbacks)
    return {std::make_shared<Shifted<T>>(a, mean), mean};
  add_column_means<T>(*shifted_as_read(a, mean), mean);
  const auto striped = shifted_as_read(a, mean);
  striped->measure(a->magnitude().scale);
  return {striped, mean};
}

}  // namespace

template <class T>
Centred<T> centre(const std::shared_ptr<Source<T>>& a, int threads) {
  if (auto* sparse = dynamic_cast<SparseSource<T>*>(a.get())) {
    const auto means = sparse->centre_full_columns(largest_mean_share);
    return {std::make_shared<Shifted<T>>(a, means.rest), means.all};
  }
  const std::optional<Entries> entries = a->encoded();
  Centred<T> centred = entries ? centre_entries(a, *entries, threads) : centre_by_products(a);
  for (T& value : centred.mean) value = static_cast<T>(Wide<T>(value) / a->magnitude().scale);
  return centred;
}

#define LOWSPAN_CENTRE(T) template Centred<T> centre(const std::shared_ptr<Source<T>>&, int);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_CENTRE)

}  // namespace lowspan::detail
