#include "range/sampler.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

#include "backend/blocking.hpp"
#include "range/tuning.hpp"

namespace lowspan::detail {

template <class T>
Sampler<T>::Sampler(Source<T>& a, Residual<T>& residual, Reflectors<T>& h,
                    const ErrorLedger& ledger, const Plan& plan)
    : a_(a),
      queue_(a.queue()),
      residual_(residual),
      h_(h),
      ledger_(ledger),
      plan_(plan),
      omega_rows_(plan.form == Form::short_side ? a.row_axis() : a.col_axis()),
      draw_{plan.seed, plan.substream},
      omega_(queue_.matrix(omega_rows_.here(), plan.block_size)),
      y_(queue_.matrix(a.rows(), plan.block_size)),
      qr_(queue_, a.row_axis(), plan.block_size, plan.device_panels) {
  // The basis of a tall matrix must stay inside its range to be complete at rank n. It does, to
  // rounding, if the Ω are orthonormal; this is Golub-Kahan bidiagonalization by blocks.
  if (plan.directions != Directions::gaussian && a.is_tall()) {
    right_ = std::make_unique<RightBasis>(queue_, a.col_axis(), plan, plan.expected_rank);
  }
}

template <class T>
Panel<T> Sampler<T>::next(Block block, Block previous) {
  return continues_krylov(previous) ? krylov(block, previous) : gaussian(block);
}

template <class T>
bool Sampler<T>::continues_krylov(Block previous) const {
  if (plan_.directions == Directions::gaussian || previous.count == 0) return false;
  const Index b = plan_.block_size * plan_.sequences();
  const Index known = std::min(previous.end(), ledger_.rank());
  if (plan_.directions == Directions::krylov || known < tuned::first_krylov_blocks * b) return true;
  const auto energy_before = [&](Index end) {
    const auto rows = ledger_.rows().subspan(end - b, b);
    return std::accumulate(rows.begin(), rows.end(), 0.0);
  };
  return energy_before(known) < tuned::decay * energy_before(known / 2);
}

// Near rank n, Ω meets the residual's rows in an almost square Gaussian matrix, whose condition
// number multiplies the rounding errors. Ω is then made an orthonormal basis of those rows.
template <class T>
bool Sampler<T>::is_almost_square(Block block) const {
  return a_.is_tall() && a_.full_rank() - block.end() < tuned::almost_square && !right_;
}

template <class T>
int Sampler<T>::power_steps(Block block) const {
  return std::max<int>(plan_.power_iters, is_almost_square(block));
}

template <class T>
Panel<T> Sampler<T>::gaussian(Block block) {
  const View<T> omega = omega_.col_range(0, block.count);
  draw_gaussian(block, omega);
  for (int step = 0; step < power_steps(block); ++step) {
    h_.append(qr_.reflectors_of(reflected_sample(block, omega), block.first));
    residual_.preview(block, y_.col_range(0, block.count), omega);
    h_.truncate(block.first);
  }
  if (is_almost_square(block))
    RightBasis(queue_, omega_rows_, plan_, block.count).extend({0, block.count}, omega);
  orthonormalise(block, omega);
  return qr_.reflectors_of(reflected_sample(block, omega), block.first);
}

template <class T>
void Sampler<T>::start_after(Block previous) {
  started_ = {previous.end(), std::min(previous.count, a_.full_rank() - previous.end())};
  if (started_.count > 0) start_krylov(started_, previous);
}

template <class T>
void Sampler<T>::start_krylov(Block block, Block previous) {
  const View<T> omega = omega_.col_range(0, block.count);
  const View<T> y = y_.col_range(0, block.count);
  if (previous.count < block.count || !residual_.presample(y)) {
    inherit(block, previous, omega);
    reflected_sample(block, omega);
  }
  qr_.start(y, block.first);
}

template <class T>
Panel<T> Sampler<T>::krylov(Block block, Block previous) {
  if (std::exchange(started_, {}) != block) {
    start_krylov(block, previous);
    queue_.synchronize();
  }
  return without_breakdown(qr_.finish(), block, previous, std::nullopt);
}

template <class T>
Block Sampler<T>::draw_early(Block block, Block source, View<T> omega) {
  if (continues_krylov(source)) {
    inherit(block, source, omega);
    return source;
  }
  draw_gaussian(block, omega);
  orthonormalise(block, omega);
  return {};
}

template <class T>
Panel<T> Sampler<T>::without_breakdown(const Panel<T>& panel, Block block, Block source,
                                       std::optional<View<T>> given) {
  const std::vector<Index> broken = broken_columns(panel, source);
  if (broken.empty()) return panel;
  if (plan_.form == Form::short_side) {
    // On the short side a Gaussian column can join the basis as it is, which saves a pass. It is
    // added at the size of the rounding, since the column may hold the only trace of a value.
    const View<T> y = y_.col_range(0, block.count);
    residual_.presample(y);
    const View<T> gaussian = omega_.col_range(0, 1);
    const double noise = rounding_per_length(source);
    const double entries = static_cast<double>(parts<T> * omega_rows_.size());
    for (const Index j : broken) {
      draw(gaussian);
      const double length = std::max(std::sqrt(ledger_.rows()[source.first + j]), noise);
      const double size = std::max<double>(noise * length / std::sqrt(entries),
                                           std::numeric_limits<Real<T>>::min());
      add(queue_, static_cast<Real<T>>(size), gaussian, y.col_range(j, 1));
    }
    return qr_.reflectors_of(y, block.first);
  }
  const View<T> omega = given.value_or(omega_.col_range(0, block.count));
  if (!given) inherit(block, source, omega);
  for (const Index j : broken) draw(omega.col_range(j, 1));
  orthonormalise(block, omega);
  return qr_.reflectors_of(reflected_sample(block, omega), block.first);
}

template <class T>
double Sampler<T>::rounding_per_length(Block previous) const {
  const auto rows = ledger_.rows().subspan(plan_.form == Form::in_place ? previous.first : 0);
  const double units = plan_.form == Form::short_side ? tuned::lanczos_breakdown : tuned::breakdown;
  return units * eps<T> * std::sqrt(*std::max_element(rows.begin(), rows.end()));
}

// A column that rounding alone has produced means that the sequence has broken down there.
template <class T>
std::vector<Index> Sampler<T>::broken_columns(const Panel<T>& panel, Block previous) const {
  if (previous.count == 0) return {};
  const double noise = rounding_per_length(previous);
  std::vector<Index> broken;
  for (Index j = 0; j < std::min(std::ssize(panel.pivots), previous.count); ++j) {
    const double length = right_ ? 1 : std::sqrt(ledger_.rows()[previous.first + j]);
    if (!(panel.pivots[j] > noise * length)) broken.push_back(j);
  }
  return broken;
}

template <class T>
void Sampler<T>::draw(View<T> omega) {
  omega_rows_.gaussian(queue_, draw_, omega);
  draw_.first_column += static_cast<std::uint32_t>(omega.cols());
}

// A plan of Gaussian blocks alone takes each column of Ω by its place in the basis, so that the
// order in which the blocks are drawn changes nothing.
template <class T>
void Sampler<T>::draw_gaussian(Block block, View<T> omega) {
  if (plan_.directions == Directions::gaussian)
    draw_.first_column = static_cast<std::uint32_t>(block.first);
  draw(omega);
}

template <class T>
void Sampler<T>::inherit(Block block, Block source, View<T> omega) {
  const Index count = std::min(block.count, source.count);
  queue_.copy(adjoint(residual_.rows({source.first, count})), omega.col_range(0, count), 1);
  draw(omega.col_range(count, block.count - count));
  orthonormalise(block, omega);
}

template <class T>
void Sampler<T>::orthonormalise(Block block, View<T> omega) {
  if (right_) right_->extend(block, omega);
}

template <class T>
void Sampler<T>::RightBasis::extend(Block block, View<T> omega) {
  h.truncate(block.first);
  h.apply_adjoint({0, block.first}, omega);
  h.append(qr.reflectors_of(omega, block.first));
  h.form(block, omega);
}

template <class T>
View<T> Sampler<T>::reflected_sample(Block block, ConstView<T> omega) {
  const View<T> y = y_.col_range(0, block.count);
  const Index reflected = residual_.sample(omega, y);
  h_.apply_adjoint({reflected, block.first - reflected}, y);
  return y;
}

LOWSPAN_INSTANTIATE(Sampler);

}  // namespace lowspan::detail
