#include <algorithm>

#include "backend/blocking.hpp"
#include "decompose/row_svd.hpp"
#include "lapack/lapack.hpp"
#include "range/reflectors.hpp"
#include "source/adjoint.hpp"

namespace lowspan::detail {
namespace {

constexpr Index panel_width = 32;

/// Bᴴ = H·R and Rᴴ = Z·S·Xᴴ give V = H·X.
template <class T>
class QrSvd final : public RowSvd<T> {
  using W = Wide<T>;

 public:
  QrSvd(Source<T>& b, int threads)
      : queue_(b.queue()), h_(queue_, b.col_axis(), panel_width, panel_width, b.rows(), b.rows()) {
    const Index order = b.rows();
    const Matrix<T> bh = queue_.matrix(b.cols(), order);
    AdjointSource<T>(b).copy_block(0, 0, bh);
    PanelQr<T> qr(queue_, b.col_axis(), std::min(panel_width, order), threads);
    for (Index first = 0; first < order; first += panel_width) {
      const View<T> rest = bh.col_range(first, order - first);
      const Index width = std::min(panel_width, rest.cols());
      h_.apply_adjoint(h_.append(qr.factor(rest.col_range(0, width), first)), rest);
    }
    const Matrix<W> rh =
        converted<W>(to_host(queue_, copy_of(queue_, adjoint(h_.axis().top(queue_, bh, order)))));
    for (Index j = 0; j < order; ++j) std::fill_n(&rh(0, j), j, W(0));
    s_.resize(order);
    this->left_ = host_matrix<W>(order, order);
    xh_ = host_matrix<W>(order, order);
    lapack::Routines<W>::svd(rh, this->left_, s_, xh_, threads);
    for (const double value : s_) this->squares_.push_back(square(value));
  }

  std::optional<RightFactor<T>> right(Index rank) override {
    const Index order = h_.count();
    RightFactor<T> factor{{s_.begin(), s_.begin() + rank}, queue_.matrix(h_.axis().here(), rank)};
    h_.axis().pad(queue_, adjoint(to_device(queue_, xh_.row_range(0, rank))), factor.v);
    h_.apply({0, order}, factor.v);
    return factor;
  }

 private:
  Queue<T>& queue_;
  Reflectors<T> h_;
  std::vector<double> s_;
  Matrix<W> xh_;
};

}  // namespace

template <class T>
std::unique_ptr<RowSvd<T>> svd_by_qr(Source<T>& b, int threads) {
  return std::make_unique<QrSvd<T>>(b, threads);
}

#define LOWSPAN_QR(T) template std::unique_ptr<RowSvd<T>> svd_by_qr(Source<T>&, int);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_QR)

}  // namespace lowspan::detail
