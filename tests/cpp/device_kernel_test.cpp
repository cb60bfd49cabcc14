// Each kernel on each device, on small matrices and with no BLAS, so that Oclgrind can run them.

#include "backend/blocking.hpp"
#include "backend/device/device_queue.hpp"
#include "support/backends.hpp"
#include "support/matrices.hpp"

namespace lowspan::test {
namespace {

template <class T>
class DeviceKernels : public testing::Test {
 protected:
  /// `check` gets two queues on one stream, and a function that launches a kernel there.
  template <class Check>
  void on_each_device(const Check& check) {
    for (const Backend<T>& backend : all_backends<T>()) {
      const std::size_t colon = backend.name.find(':');
      if (colon == std::string::npos) continue;
      SCOPED_TRACE(backend.name);
      const auto pooled =
          borrow_stream(backend.name.starts_with("cuda") ? cuda_driver : opencl_driver,
                        std::stoi(backend.name.substr(colon + 1)));
      DeviceQueue<T> queue(pooled);
      DeviceQueue<double> wide(pooled);
      check(
          queue, wide,
          [&](const std::string& kernel, Index threads, std::initializer_list<Argument> arguments) {
            pooled->stream().launch(kernel + (sizeof(Real<T>) == 4 ? "_32" : "_64"), threads,
                                    arguments);
          });
    }
  }

  Random random{1};
};

TYPED_TEST_SUITE(DeviceKernels, AllTypes);

TYPED_TEST(DeviceKernels, FillCopyAndMeasureAsTheReferenceDoes) {
  using T = TypeParam;
  const auto run = [](Queue<T>& queue) {
    const Matrix<T> a = queue.matrix(301, 5);
    const Matrix<T> b = queue.matrix(7, 303);
    queue.gaussian({.seed = 3}, a);
    queue.set_diagonal(b, 2);
    queue.copy(adjoint(a), b.block(1, 1, 5, 301), 0.5);
    std::vector<double> squares = column_squares<T>(queue, b.transposed());
    squares.push_back(squares_of<T>(queue, b.block(1, 0, 6, 302), 3));
    return std::pair(converted<T>(to_host(queue, b)), squares);
  };
  ReferenceQueue<T> reference;
  const auto expected = run(reference);
  this->on_each_device([&](Queue<T>& queue, Queue<double>& /*wide*/, const auto& /*launch*/) {
    const auto [b, squares] = run(queue);
    EXPECT_LT(frobenius(minus(b, expected.first)), 4 * eps<float> * frobenius(b));
    for (std::size_t i = 0; i < squares.size(); ++i)
      EXPECT_NEAR(squares[i], expected.second[i], 4 * eps<float> * squares[i]);
  });
}

TYPED_TEST(DeviceKernels, GatherSumsSlicesIntoABlock) {
  using T = TypeParam;
  constexpr Index p = parts<T>;
  this->on_each_device([&](Queue<T>& queue, Queue<double>& /*wide*/, const auto& launch) {
    const Matrix<T> slices = random_matrix<T>(this->random, 5, 3 * 4);
    const Matrix<T> before = random_matrix<T>(this->random, 7, 3);
    const Matrix<T> c = to_device(queue, before);
    launch(
        "gather", 5 * 3 * p,
        {to_device(queue, slices).data(), Index{4}, c.data(), 7 * p, 5 * p, Index{3}, 2.0, -1.0});
    const auto expected = tabulate<T>(7, 3, [&](Index i, Index j) {
      T sum = 0;
      for (Index k = 0; i < 5 && k < 4; ++k) sum += slices(i, j + 3 * k);
      return i < 5 ? sum + sum - before(i, j) : before(i, j);
    });
    EXPECT_LT(frobenius(minus(to_host(queue, c), expected)), 100 * eps<T>);
  });
}

TYPED_TEST(DeviceKernels, MakeAUnitaryReflectorOfAnyPanel) {
  using T = TypeParam;
  constexpr Index p = parts<T>;
  constexpr Index m = 9;
  constexpr Index b = 4;
  this->on_each_device([&](Queue<T>& queue, Queue<double>& wide, const auto& launch) {
    const Matrix<T> panel = random_matrix<T>(this->random, m, b);
    const Matrix<T> there = to_device(queue, panel);
    const std::shared_ptr<void> pivots = queue.allocate(b * sizeof(double));
    launch("unit_lower", b * b, {there.data(), m * p, b, p, pivots.get()});
    const Matrix<T> v = to_host(queue, there);
    const auto lower =
        tabulate<T>(m, b, [&](Index i, Index j) { return i > j ? panel(i, j) : T(i == j); });
    EXPECT_EQ(frobenius(minus(v, lower)), 0);

    const auto gram = times(v, v, true);
    const auto lengths =
        tabulate<double>(b, 1, [&](Index i, Index) { return std::real(gram(i, i)); });
    const Matrix<T> g = to_device(queue, gram);
    const Matrix<T> tau = to_device(queue, random_matrix<T>(this->random, b, 1));
    const Matrix<double> squares = to_device(wide, lengths);
    const Matrix<T> t = queue.matrix(b, b);
    launch("triangle", b, {g.data(), tau.data(), squares.data(), t.data(), b * p, b, p});
    const auto vh = tabulate<T>(b, m, adjoint(v));
    EXPECT_LT(orthogonality(minus(times(times(v, to_host(queue, t)), vh), identity(m, m))),
              100 * eps<T>);
  });
}

}  // namespace
}  // namespace lowspan::test
