// A stream as bytes. Format 1 is the magic text, then 64-bit numbers in the machine's byte order:
// the version, whether entries are complex, the fields in the order of `each_field`, and a checksum
// of all that. A list starts with its length, and a matrix with its rows, which follow one another.

#include <bit>
#include <cmath>
#include <cstring>

#include "core/message.hpp"
#include "stream/row_stream.hpp"

namespace lowspan::detail {
namespace {

constexpr std::string_view magic = "lowspan stream\r\n";
constexpr Index format_version = 1;
constexpr const char* damaged = "the saved stream is damaged or cut short";

/// FNV-1a over 64-bit words, rotated so that high bits reach the low ones.
std::uint64_t checksum(std::string_view bytes) {
  std::uint64_t sum = 0xcbf29ce484222325;
  for (std::size_t at = 0; at + 8 <= bytes.size(); at += 8) {
    std::uint64_t word = 0;
    std::memcpy(&word, bytes.data() + at, 8);
    sum = std::rotl((sum ^ word) * 0x100000001b3, 29);
  }
  return sum;
}

/// How a number is stored.
template <class E>
using Stored = std::conditional_t<std::is_integral_v<E>, Index, E>;

struct Writer {
  std::string bytes{magic};

  template <class E>
  void number(const E& value) {
    const auto stored = static_cast<Stored<E>>(value);
    bytes.append(reinterpret_cast<const char*>(&stored), sizeof stored);
  }
  template <class E>
  void optional(const std::optional<E>& value) {
    number(value.has_value());
    number(value.value_or(0));
  }
  template <class E>
  void list(const std::vector<E>& values) {
    number(values.size());
    for (const E& value : values) number(value);
  }
  template <class E>
  void list(const AppendOnly<E>& values) {
    number(values.size());
    for (const E& value : values.entries()) number(value);
  }
  template <class W>
  void matrix(const Matrix<W>& a, Order /*order*/) {
    number(a.rows());
    bytes.reserve(bytes.size() + a.rows() * a.cols() * sizeof(W));
    for (Index i = 0; i < a.rows(); ++i) {
      for (Index j = 0; j < a.cols(); ++j) number(a(i, j));
    }
  }
  template <class E>
  void length(const std::vector<E>& values) {
    number(values.size());
  }
};

struct Reader {
  std::string_view bytes;
  bool has_complex_entries = false;
  const Index* cols = nullptr;

  template <class E>
  void number(E& value) {
    if constexpr (std::is_same_v<E, std::complex<double>>) {
      const auto real = next<double>();
      value = {real, has_complex_entries ? next<double>() : 0};
    } else {
      value = static_cast<E>(next<Stored<E>>());
    }
  }
  template <class E>
  void optional(std::optional<E>& value) {
    const bool is_given = next<Index>() != 0;
    const auto given = next<E>();
    value = is_given ? std::optional(given) : std::nullopt;
  }
  template <class E>
  void list(std::vector<E>& values) {
    length(values);
    for (E& value : values) number(value);
  }
  template <class E>
  void list(AppendOnly<E>& values) {
    const Index size = count(1);
    for (E& value : values.append(size, size)) number(value);
  }
  template <class W>
  void matrix(Matrix<W>& a, Order order) {
    a = host_matrix<W>(count(*cols), *cols, order);
    for (Index i = 0; i < a.rows(); ++i) {
      for (Index j = 0; j < a.cols(); ++j) number(a(i, j));
    }
  }
  template <class E>
  void length(std::vector<E>& values) {
    values.resize(count(1));
  }

  template <class E>
  E next() {
    require(bytes.size() >= sizeof(E), damaged);
    E value{};
    bytes.copy(reinterpret_cast<char*>(&value), sizeof(E));
    bytes.remove_prefix(sizeof(E));
    return value;
  }
  /// A count of items that each take at least `words` of what is left.
  Index count(Index words) {
    const auto items = next<Index>();
    require(items >= 0 && words >= 0 && items <= std::ssize(bytes) / 8 / std::max<Index>(words, 1),
            damaged);
    return items;
  }
};

}  // namespace

template <class W>
template <class Field>
void RowStream<W>::each_field(Sketch<W>& sketch, Field& field) {
  StreamTarget& target = sketch.target;
  Ledger& ledger = sketch.ledger;
  for (auto* value : {&target.rtol, &target.atol}) field.optional(*value);
  for (auto* value : {&target.rank, &target.max_rank, &cols_}) field.optional(*value);
  for (bool* value : {&target.centres, &is_single_}) field.number(*value);
  field.number(target.seed);
  for (Index* value : {&target.expected_rows, &target.buffer_rows, &sketch.cols, &sketch.kept,
                       &ledger.rows, &ledger.fresh_rows})
    field.number(*value);
  for (double* value : {&ledger.norm, &ledger.lost, &ledger.noise, &ledger.gram_error,
                        &ledger.rounding, &ledger.tail})
    field.number(*value);
  field.list(sketch.mean);
  field.list(sketch.spreads);
  field.length(sketch.blocks);
  for (Matrix<W>& block : sketch.blocks) field.matrix(block, Order::row_major);
  field.matrix(sketch.gram, Order::column_major);
  field.list(dense_);
  field.list(starts_);
  field.list(indices_);
  field.list(values_);
}

template <class W>
std::string RowStream<W>::saved() const {
  Writer writer;
  writer.number(format_version);
  writer.number(is_complex<W>);
  Sketch<W> sketch = *sketch_;
  RowStream(*this).each_field(sketch, writer);
  writer.number(checksum(writer.bytes));
  return std::move(writer.bytes);
}

template <class W>
RowStream<W> RowStream<W>::loaded(std::string_view bytes) {
  require(bytes.starts_with(magic), "these bytes are not a saved stream");
  Sketch<W> sketch;
  Reader reader{.bytes = bytes.substr(magic.size()), .cols = &sketch.cols};
  const auto version = reader.next<Index>();
  require(version == format_version, "the saved stream has format ", version,
          ", but this lowspan reads format ", format_version, "; upgrade it");
  const std::size_t end = bytes.size() - 8;
  require(Reader{bytes.substr(end)}.next<std::uint64_t>() == checksum(bytes.substr(0, end)),
          damaged);
  reader.number(reader.has_complex_entries);
  require(is_complex<W> || !reader.has_complex_entries,
          "the saved stream is complex, and cannot go on as a real one");
  RowStream stream(sketch.target);
  stream.each_field(sketch, reader);

  const Index n = sketch.cols;
  const Index means = sketch.target.centres && sketch.ledger.rows > 0 ? n : 0;
  require(reader.bytes.size() == 8 && n == stream.cols_.value_or(0) &&
              std::ssize(sketch.mean) == means && std::ssize(sketch.spreads) == means &&
              (sketch.gram.empty() || sketch.gram.rows() == n) &&
              stream.indices_.size() == stream.values_.size(),
          damaged);
  stream.sketch_ = std::make_shared<Sketch<W>>(std::move(sketch));
  return stream;
}

#define LOWSPAN_ARCHIVE(W)                          \
  template std::string RowStream<W>::saved() const; \
  template RowStream<W> RowStream<W>::loaded(std::string_view);
LOWSPAN_ARCHIVE(double)
LOWSPAN_ARCHIVE(std::complex<double>)

}  // namespace lowspan::detail
