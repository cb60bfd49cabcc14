#include <array>
#include <charconv>
#include <cmath>
#include <lowspan/lowspan.hpp>

#include "backend/blocking.hpp"
#include "backend/host.hpp"
#include "core/keywords.hpp"
#include "core/message.hpp"
#include "lowspan/lowspan.h"

struct lowspan_result {
  lowspan::Report report;
  std::shared_ptr<void> left;
  std::shared_ptr<void> right;
  std::vector<double> values;
};

/// What the accessors read after a failed call, which leaves a null result.
static const lowspan_result& or_none(const lowspan_result* result) {
  static const lowspan_result none{{-1, HUGE_VAL, HUGE_VAL, false, {}, false, {}}, {}, {}, {}};
  return result != nullptr ? *result : none;
}

namespace lowspan::detail {
namespace {

thread_local std::string last_error;
const std::vector<std::string> truths{"false", "true"};

template <class Value>
Value parsed(const Keyword& keyword, const std::string& text) {
  Value value{};
  if constexpr (std::is_enum_v<Value> || std::is_same_v<Value, bool>) {
    std::string words;
    const std::vector<std::string>& choices = std::is_enum_v<Value> ? keyword.choices : truths;
    for (std::size_t k = 0; k < choices.size(); ++k) {
      if (choices[k] == text) return static_cast<Value>(k);
      words += " " + choices[k];
    }
    require(false, keyword.name, " is '", text, "', but must be one of:", words);
  } else if constexpr (std::is_arithmetic_v<Value>) {
    const auto [end, fault] = std::from_chars(text.data(), text.data() + text.size(), value);
    require(fault == std::errc() && *end == '\0', keyword.name, " is '", text, "', but must be ",
            std::is_integral_v<Value> ? "an integer in range" : "a number");
  } else {
    value = text;
  }
  return value;
}

Options parse_options(const char* text) {
  Options options;
  std::istringstream words(text == nullptr ? "" : text);
  for (std::string word; words >> word;) {
    const std::string name = word.substr(0, word.find('='));
    require(name != word, "the option '", word, "' must have the form name=value");
    std::string names;
    bool is_known = false;
    for_each_keyword([&](auto member, const Keyword& keyword) {
      using Value = typename decltype(std::optional(options.*member))::value_type;
      if (keyword.in_c) names += message(names.empty() ? "" : ", ", keyword.name);
      if (!keyword.in_c || name != keyword.name) return;
      options.*member = parsed<Value>(keyword, word.substr(name.size() + 1));
      is_known = true;
    });
    require(is_known, "there is no option '", name, "' in C; there are ", names);
  }
  return options;
}

template <class T>
lowspan_result factor(bool trims, Order order, Index m, Index n, const void* data, Index ld,
                      const Options& options) {
  const ConstView<T> a(static_cast<const T*>(data), m, n, ld, order);
  const Team team(options);
  const auto compact = [&](const Matrix<T>& x) {
    return copy_of(host_queue<T>(), x, order).owner();
  };
  if (trims) {
    const SVD<T> r = lowspan::svd(a, options);
    return {static_cast<const Report&>(r), compact(r.U), compact(r.Vh), {r.s.begin(), r.s.end()}};
  }
  const QB<T> f = qb(a, options);
  return {static_cast<const Report&>(f), compact(f.Q()), compact(f.B()), {}};
}

lowspan_code run(bool trims, int type, int order, Index m, Index n, const void* a, Index ld,
                 const char* options, lowspan_result** result) try {
  require(result != nullptr, "result is null, but must point to where the result goes");
  *result = nullptr;
  require(type >= 0 && type <= LOWSPAN_COMPLEX_DOUBLE, "type is ", type,
          ", which is no lowspan_type");
  require(order == LOWSPAN_COLUMN_MAJOR || order == LOWSPAN_ROW_MAJOR, "order is ", order,
          ", which is no lowspan_order");
  constexpr std::array by_type{factor<float>, factor<double>, factor<std::complex<float>>,
                               factor<std::complex<double>>};
  const Order layout = order == LOWSPAN_ROW_MAJOR ? Order::row_major : Order::column_major;
  *result = new lowspan_result(by_type[type](trims, layout, m, n, a, ld, parse_options(options)));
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
  return lowspan::detail::run(false, type, order, m, n, a, ld, options, result);
}

lowspan_code lowspan_svd(lowspan_type type, lowspan_order order, int64_t m, int64_t n,
                         const void* a, int64_t ld, const char* options, lowspan_result** result) {
  return lowspan::detail::run(true, type, order, m, n, a, ld, options, result);
}

int64_t lowspan_rank(const lowspan_result* result) { return or_none(result).report.rank; }
double lowspan_error(const lowspan_result* result) { return or_none(result).report.error; }
double lowspan_rel_error(const lowspan_result* result) { return or_none(result).report.rel_error; }
const void* lowspan_left(const lowspan_result* result) { return or_none(result).left.get(); }
const void* lowspan_right(const lowspan_result* result) { return or_none(result).right.get(); }
const double* lowspan_values(const lowspan_result* result) { return or_none(result).values.data(); }
void lowspan_free(lowspan_result* result) { delete result; }
const char* lowspan_last_error(void) { return lowspan::detail::last_error.c_str(); }
