#include <array>
#include <charconv>
#include <cmath>
#include <lowspan/lowspan.hpp>
#include <map>

#include "backend/blocking.hpp"
#include "backend/host.hpp"
#include "core/message.hpp"
#include "lowspan/lowspan.h"

struct lowspan_result {
  lowspan::Report report;
  std::shared_ptr<void> left;
  std::shared_ptr<void> right;
  std::vector<double> values;
};

namespace {

/// What the accessors read after a failed call, which leaves a null result.
const lowspan_result& or_none(const lowspan_result* result) {
  static const lowspan_result none{{-1, HUGE_VAL, HUGE_VAL, false, {}, false, {}}, {}, {}, {}};
  return result != nullptr ? *result : none;
}

}  // namespace

namespace lowspan::detail {
namespace {

thread_local std::string last_error;

template <class Number>
Number number(const std::string& name, const std::string& text) {
  Number value{};
  const char* end = text.data() + text.size();
  const auto parsed = std::from_chars(text.data(), end, value);
  require(parsed.ec == std::errc() && parsed.ptr == end, name, " is '", text, "', but must be ",
          std::is_integral_v<Number> ? "an integer in range" : "a number");
  return value;
}

template <class Enum>
Enum choice(const std::string& name, const std::string& text,
            const std::map<std::string, Enum>& all) {
  std::string names;
  for (const auto& [word, value] : all) names += " " + word;
  require(all.contains(text), name, " is '", text, "', but must be one of:", names);
  return all.at(text);
}

Options parse_options(const char* text) {
  Options o;
  std::istringstream words(text == nullptr ? "" : text);
  for (std::string word; words >> word;) {
    const std::string name = word.substr(0, word.find('='));
    require(name != word, "the option '", word, "' must have the form name=value");
    const std::string value = word.substr(name.size() + 1);
    if (name == "rtol")
      o.rtol = number<double>(name, value);
    else if (name == "atol")
      o.atol = number<double>(name, value);
    else if (name == "variance")
      o.variance = number<double>(name, value);
    else if (name == "residual_tol")
      o.residual_tol = number<double>(name, value);
    else if (name == "rank")
      o.rank = number<Index>(name, value);
    else if (name == "max_rank")
      o.max_rank = number<Index>(name, value);
    else if (name == "power_iters")
      o.power_iters = number<int>(name, value);
    else if (name == "block_size")
      o.block_size = number<Index>(name, value);
    else if (name == "seed")
      o.seed = number<std::uint64_t>(name, value);
    else if (name == "threads")
      o.threads = number<int>(name, value);
    else if (name == "device")
      o.device = value;
    else if (name == "norm")
      o.norm = choice<Norm>(name, value, {{"fro", Norm::frobenius}, {"spectral", Norm::spectral}});
    else if (name == "sampling")
      o.sampling = choice<Sampling>(name, value,
                                    {{"auto", Sampling::automatic},
                                     {"gaussian", Sampling::gaussian},
                                     {"krylov", Sampling::krylov}});
    else
      throw std::invalid_argument(message("there is no option '", name, "'; lowspan.h lists them"));
  }
  return o;
}

struct Call {
  bool trims;
  lowspan_order order;
  Index m, n;
  const void* a;
  Index ld;
  const char* options;
};

template <class T>
lowspan_result factor(const Call& call) {
  const Order order = call.order == LOWSPAN_ROW_MAJOR ? Order::row_major : Order::column_major;
  const ConstView<T> a(static_cast<const T*>(call.a), call.m, call.n, call.ld, order);
  const Options options = parse_options(call.options);
  const Team team(options);
  const auto compact = [&](const Matrix<T>& x) {
    return copy_of(host_queue<T>(), x, order).owner();
  };
  if (call.trims) {
    const SVD<T> r = lowspan::svd(a, options);
    return {static_cast<const Report&>(r), compact(r.U), compact(r.Vh), {r.s.begin(), r.s.end()}};
  }
  const QB<T> f = qb(a, options);
  return {static_cast<const Report&>(f), compact(f.Q()), compact(f.B()), {}};
}

lowspan_code run(lowspan_type type, const Call& call, lowspan_result** result) try {
  require(result != nullptr, "result is null, but must point to where the result goes");
  *result = nullptr;
  const int kind = type;
  const int order = call.order;
  require(kind >= 0 && kind <= LOWSPAN_COMPLEX_DOUBLE, "type is ", kind,
          ", which is no lowspan_type");
  require(order == LOWSPAN_COLUMN_MAJOR || order == LOWSPAN_ROW_MAJOR, "order is ", order,
          ", which is no lowspan_order");
  constexpr std::array by_type{factor<float>, factor<double>, factor<std::complex<float>>,
                               factor<std::complex<double>>};
  *result = new lowspan_result(by_type[kind](call));
  return (*result)->report.converged ? LOWSPAN_OK : LOWSPAN_NOT_CONVERGED;
} catch (const std::exception& error) {
  last_error = error.what();
  if (dynamic_cast<const std::invalid_argument*>(&error) != nullptr) return LOWSPAN_BAD_ARGUMENT;
  return dynamic_cast<const std::bad_alloc*>(&error) != nullptr ? LOWSPAN_OUT_OF_MEMORY
                                                                : LOWSPAN_FAILED;
}

}  // namespace
}  // namespace lowspan::detail

lowspan_code lowspan_qb(lowspan_type type, lowspan_order order, int64_t m, int64_t n, const void* a,
                        int64_t ld, const char* options, lowspan_result** result) {
  return lowspan::detail::run(type, {false, order, m, n, a, ld, options}, result);
}

lowspan_code lowspan_svd(lowspan_type type, lowspan_order order, int64_t m, int64_t n,
                         const void* a, int64_t ld, const char* options, lowspan_result** result) {
  return lowspan::detail::run(type, {true, order, m, n, a, ld, options}, result);
}

int64_t lowspan_rank(const lowspan_result* result) { return or_none(result).report.rank; }
double lowspan_error(const lowspan_result* result) { return or_none(result).report.error; }
double lowspan_rel_error(const lowspan_result* result) { return or_none(result).report.rel_error; }
const void* lowspan_left(const lowspan_result* result) { return or_none(result).left.get(); }
const void* lowspan_right(const lowspan_result* result) { return or_none(result).right.get(); }
const double* lowspan_values(const lowspan_result* result) { return or_none(result).values.data(); }
void lowspan_free(lowspan_result* result) { delete result; }
const char* lowspan_last_error(void) { return lowspan::detail::last_error.c_str(); }
