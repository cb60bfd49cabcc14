#include "decompose/pod.hpp"

#include "core/message.hpp"
#include "decompose/precision.hpp"
#include "decompose/svd.hpp"
#include "input/widened.hpp"
#include "lowspan/pca.hpp"

namespace lowspan::detail {
namespace {

/// An operator that takes and gives panels in double precision, and rounds in between.
template <class T>
Operator<Wide<T>> with_wide_panels(const Operator<T>& a) {
  using W = Wide<T>;
  const auto widen = [](const typename Operator<T>::Product& multiply) {
    if (!multiply) return typename Operator<W>::Product();
    return typename Operator<W>::Product([multiply](ConstView<W> x, View<W> y) {
      const Matrix<T> rounded = converted<T>(y);
      multiply(converted<T>(x), rounded);
      Host<W>::decode(entries_of<T>(rounded), 0, 0, y);
    });
  };
  return {a.rows, a.cols, widen(a.multiply), widen(a.multiply_adjoint)};
}

}  // namespace

template <Scalar T>
SVD<T> pod(const Input<T>& snapshots, const Options& options) {
  SVD<T> result;
  run_call(options, [&] {
    result = in_enough_precision(
        snapshots, options, {},
        []<class P>(const Input<P>& s, const Options& with, const Request& request) {
          Job<P> job(s, with, nullptr, FeaturesAre::rows);
          const SVD<P> found = svd_of(job.source(), job.options(), request);
          fix_signs(job, found, true);
          return delivered(job, found);
        });
  });
  return result;
}

template <Scalar T, Scalar U>
SVD<T> pod(const Input<T>& snapshots, const Input<U>& weights, const Options& options) {
  using W = Wide<T>;
  SVD<T> result;
  run_call(options, [&] {
    require(weights.device() == "cpu", "the weights are on ", weights.device(),
            ", but must be on the CPU");
    const Index rows = shape_of(snapshots).first;
    const auto [m, n] = shape_of(weights);
    const std::optional<Entries> vector = n == 1 ? entries_if(weights) : std::nullopt;
    require(vector || !options.comm || options.comm->size() == 1,
            "with comm, the weights must be a vector");
    require(m == rows && (vector || n == m), "the weights are ", m, " x ", n,
            ", but must be a vector or a square matrix with a row for each of the snapshots' ",
            rows);
    if (vector) {
      const Matrix<W> column = host_matrix<W>(m, 1);
      Host<W>::decode(*vector, 0, 0, column);
      result = in_enough_precision(
          snapshots, options, {},
          [&]<class P>(const Input<P>& s, const Options& with, const Request& request) {
            return pod_with_diagonal<P>(s, column, with, request);
          });
    } else if (can_widen(weights)) {
      result = pod_with_matrix(snapshots, widened(weights), eps<W>, options);
    } else {
      result = pod_with_matrix<T>(snapshots, with_wide_panels(*matrix_if<Operator<U>>(weights)),
                                  eps<U>, options);
    }
    require(result.s.empty() || std::isfinite(result.s[0]),
            "the weighted norm of the snapshots is beyond the range of their type; divide the "
            "weights by a constant first");
  });
  return result;
}

#define LOWSPAN_POD(T)                                  \
  template SVD<T> pod(const Input<T>&, const Options&); \
  template SVD<T> pod(const Input<T>&, const Input<T>&, const Options&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_POD)
template SVD<float> pod(const Input<float>&, const Input<double>&, const Options&);
template SVD<std::complex<float>> pod(const Input<std::complex<float>>&,
                                      const Input<std::complex<double>>&, const Options&);

}  // namespace lowspan::detail
