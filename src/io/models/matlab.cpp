#include "io/models/matlab.hpp"

#include <fmt/core.h>
#include <matio.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <fstream>
#include <system_error>

#include "base/matrix.hpp"
#include "base/names.hpp"
#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/recordings/array_times.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/encoding.hpp"
#include "recording/memory_source.hpp"

namespace gridid::io {
namespace {

using MatFile = std::unique_ptr<mat_t, int (*)(mat_t*)>;
using Variable = std::unique_ptr<matvar_t, void (*)(matvar_t*)>;

/// matio prints its complaints, and ends the program on some, unless it is given a listener.
void silence_matio() {
  static const int kDone = Mat_LogInitFunc("gridid", [](int, char*) {});
  static_cast<void>(kDone);
}

class MatReader {
 public:
  explicit MatReader(const std::filesystem::path& path)
      : name_(path.string()), file_(Mat_Open(path.c_str(), MAT_ACC_RDONLY), &Mat_Close) {
    if (!file_) throw InputError(name_ + ": cannot be read as a MATLAB file. Save it again");
    while (const Variable info{Mat_VarReadNextInfo(file_.get()), &Mat_VarFree}) {
      if (info->class_type == MAT_C_OPAQUE)
        has_objects_ = true;
      else if (info->name != nullptr && *info->name != '\0')
        unread_.emplace_back(info->name);
    }
  }

  /// Such as a datetime or a string array, which only MATLAB can read, even their names.
  [[nodiscard]] bool has_objects() const { return has_objects_; }
  [[nodiscard]] const std::vector<std::string>& unread() const { return unread_; }

  /// Null if the file has none of these names.
  [[nodiscard]] Variable read(std::initializer_list<const char*> names) const {
    for (const char* name : names) {
      const Variable info(Mat_VarReadInfo(file_.get(), name), &Mat_VarFree);
      if (!info || info->class_type == MAT_C_OPAQUE) continue;
      std::erase(unread_, name);
      if (info->rank != 2) fail(name, "is no matrix");
      recording::check_fits_memory(
          name_, 2.0 * static_cast<double>(info->dims[0]) * static_cast<double>(info->dims[1]));
      Variable whole(Mat_VarRead(file_.get(), name), &Mat_VarFree);
      if (!whole || whole->data == nullptr) fail(name, "is empty or damaged");
      return whole;
    }
    return {nullptr, &Mat_VarFree};
  }

  [[nodiscard]] Eigen::MatrixXd numbers(const matvar_t& variable, const void* data) const {
    const auto rows = static_cast<Index>(variable.dims[0]);
    const auto columns = static_cast<Index>(variable.dims[1]);
    const auto as = [&]<class Number>(Number) -> Eigen::MatrixXd {
      return Eigen::Matrix<Number, -1, -1>::Map(static_cast<const Number*>(data), rows, columns)
          .template cast<double>();
    };
    if (data == nullptr) fail(variable.name, "is damaged");
    if (variable.class_type == MAT_C_DOUBLE) return as(double{});
    if (variable.class_type == MAT_C_SINGLE) return as(float{});
    if (variable.class_type == MAT_C_INT64) return as(std::int64_t{});
    if (variable.class_type == MAT_C_UINT64) return as(std::uint64_t{});
    if (variable.class_type == MAT_C_INT32) return as(std::int32_t{});
    // MATLAB keeps an object as a few such numbers, of which this is the first.
    constexpr std::uint32_t kObjectMark = 0xDD000000;
    if (variable.class_type == MAT_C_UINT32 && rows * columns > 0 &&
        *static_cast<const std::uint32_t*>(data) != kObjectMark)
      return as(std::uint32_t{});
    fail(variable.name, "is a datetime, or otherwise not plain numbers");
  }

  /// One column a node, whichever way it was saved.
  [[nodiscard]] Eigen::MatrixXcd phasors(const char* name, const char* capital, Index nodes) const {
    const Variable variable = read({name, capital});
    if (!variable) fail(name, "is missing");
    if (variable->isComplex == 0 || variable->class_type == MAT_C_SPARSE)
      fail(name, "is no full complex matrix");
    const auto* parts = static_cast<const mat_complex_split_t*>(variable->data);
    Eigen::MatrixXcd values = numbers(*variable, parts->Re).cast<std::complex<double>>();
    values.imag() = numbers(*variable, parts->Im);
    if (values.cols() != nodes && values.rows() == nodes) values.transposeInPlace();
    return values;
  }

  [[nodiscard]] std::vector<Node> nodes() const {
    const Variable list = read({"nodes"});
    if (!list) fail("nodes", has_objects_ ? "is missing, or a string array" : "is missing");
    std::vector<Node> nodes;
    const bool is_cell = list->class_type == MAT_C_CELL;
    for (std::size_t k = 0; k < list->dims[0] * (is_cell ? list->dims[1] : 1); ++k) {
      const std::string name =
          is_cell ? text(Mat_VarGetCell(list.get(), static_cast<int>(k)), 0) : text(list.get(), k);
      const std::optional<Node> node = base::node_named(base::trim_blanks(name));
      if (!node) fail("nodes", fmt::format("holds '{}', which is no bus.phase", quotable(name)));
      nodes.push_back(*node);
    }
    return nodes;
  }

  /// Whether its nodes and Y are the model's.
  [[nodiscard]] bool holds(const Model& model) const {
    const Variable y(Mat_VarRead(file_.get(), "Y"), &Mat_VarFree);
    if (!y || y->class_type != MAT_C_SPARSE || y->data == nullptr) return false;
    const auto& sparse = *static_cast<const mat_sparse_t*>(y->data);
    if (sparse.ndata != model.admittance.nonZeros() || nodes().size() != model.nodes.size())
      return false;
    const auto* parts = static_cast<const mat_complex_split_t*>(sparse.data);
    for (Index column = 0; column < model.admittance.cols(); ++column) {
      for (mat_uint32_t k = sparse.jc[column]; k < sparse.jc[column + 1]; ++k) {
        const std::complex entry(static_cast<const double*>(parts->Re)[k],
                                 static_cast<const double*>(parts->Im)[k]);
        if (entry != model.admittance.coeff(sparse.ir[k], column)) return false;
      }
    }
    return true;
  }

  [[noreturn]] void fail(const char* variable, std::string_view problem) const {
    throw InputError(
        fmt::format("{}: the variable {} {}. Save nodes as a cellstr, v and i as complex "
                    "samples by nodes, and time in seconds since 1970, as posixtime gives them",
                    name_, variable, problem));
  }

 private:
  [[nodiscard]] std::string text(const matvar_t* chars, std::size_t row) const {
    if (chars == nullptr || chars->class_type != MAT_C_CHAR || chars->data == nullptr ||
        chars->rank != 2) {
      fail("nodes", "is a string array, or otherwise neither a cellstr nor a char matrix");
    }
    const std::string_view all(static_cast<const char*>(chars->data), chars->nbytes);
    const std::size_t width =
        chars->data_type == MAT_T_UINT16 || chars->data_type == MAT_T_UTF16 ? 2 : 1;
    const std::size_t rows = chars->dims[0];
    if (rows > 1 && all.size() != width * rows * chars->dims[1])
      fail("nodes", "mixes rows of UTF-8");
    std::string bytes;
    for (std::size_t at = width * row; rows > 0 && at < all.size(); at += width * rows)
      bytes += all.substr(at, width);
    return width == 2 ? Transcoder(name_, "UTF-16LE").convert(bytes) : as_utf8(bytes, name_);
  }

  std::string name_;
  MatFile file_;
  bool has_objects_ = false;
  mutable std::vector<std::string> unread_;
};

matvar_t* text_variable(std::string text) {
  // matio takes the size in characters, and finds their bytes by walking the text.
  if (!is_utf8(text))
    std::ranges::replace_if(
        text, [](unsigned char c) { return c > 127; }, '?');
  const auto starts_character = [](unsigned char c) { return (c & 0xC0U) != 0x80; };
  std::array<std::size_t, 2> size{
      1, static_cast<std::size_t>(std::ranges::count_if(text, starts_character))};
  return Mat_VarCreate(nullptr, MAT_C_CHAR, MAT_T_UTF8, 2, size.data(), text.data(), 0);
}

matvar_t* cell_variable(const char* name, const std::vector<matvar_t*>& items,
                        std::size_t columns) {
  std::array<std::size_t, 2> size{items.size() / columns, columns};
  matvar_t* cell = Mat_VarCreate(name, MAT_C_CELL, MAT_T_CELL, 2, size.data(), nullptr, 0);
  for (std::size_t k = 0; k < items.size(); ++k) {
    Mat_VarSetCell(cell, static_cast<int>(k % columns * size[0] + k / columns), items[k]);
  }
  return cell;
}

matvar_t* number_variable(double value) {
  std::array<std::size_t, 2> size{1, 1};
  return Mat_VarCreate(nullptr, MAT_C_DOUBLE, MAT_T_DOUBLE, 2, size.data(), &value, 0);
}

matvar_t* admittance_variable(decltype(Model::admittance) y) {
  y.makeCompressed();
  Eigen::VectorXd real = y.coeffs().real();
  Eigen::VectorXd imaginary = y.coeffs().imag();
  std::vector<mat_uint32_t> rows(y.innerIndexPtr(), y.innerIndexPtr() + y.nonZeros());
  std::vector<mat_uint32_t> starts(y.outerIndexPtr(), y.outerIndexPtr() + y.cols() + 1);
  mat_complex_split_t parts{real.data(), imaginary.data()};
  const auto count = static_cast<mat_uint32_t>(rows.size());
  mat_sparse_t sparse{
      count, rows.data(), count, starts.data(), static_cast<mat_uint32_t>(starts.size()),
      count, &parts};
  std::array<std::size_t, 2> size{starts.size() - 1, starts.size() - 1};
  return Mat_VarCreate("Y", MAT_C_SPARSE, MAT_T_DOUBLE, 2, size.data(), &sparse, MAT_F_COMPLEX);
}

}  // namespace

bool is_mat(const std::filesystem::path& path) {
  std::string start(6, '\0');
  std::error_code absent;
  if (std::filesystem::is_regular_file(path, absent))
    std::ifstream(path, std::ios::binary).read(start.data(), 6);
  return start == "MATLAB" || base::ascii_lowercase(path.extension().string()) == ".mat";
}

std::shared_ptr<const SampleSource> open_recording_mat(const std::filesystem::path& path,
                                                       const ReadOptions& options) {
  silence_matio();
  const MatReader reader(path);
  std::vector<Node> nodes = reader.nodes();
  const auto count = std::ssize(nodes);
  Eigen::VectorXd times;
  std::vector<std::string> notices;
  if (const Variable time = reader.read({"time", "t"})) {
    if (time->isComplex != 0) reader.fail("time", "is complex");
    times = reader.numbers(*time, time->data).reshaped();
    // MATLAB's own datenum counts days from the year 0.
    if (times.size() > 1 && times.minCoeff() > 7.2e5 && times.maxCoeff() < 7.6e5 &&
        times(1) - times(0) < 0.5)
      reader.fail("time", "looks like a datenum");
    const TimeNumbers kind = time->class_type == MAT_C_DOUBLE   ? TimeNumbers::real
                             : time->class_type == MAT_C_SINGLE ? TimeNumbers::single
                                                                : TimeNumbers::whole;
    times =
        times_from_numbers(times, kind, path.string() + ": the variable time", options, notices);
  } else if (reader.has_objects()) {
    reader.fail("time", "is a datetime, or is missing beside another object");
  }
  auto source = recording::make_memory_source(std::move(nodes), reader.phasors("v", "V", count),
                                              reader.phasors("i", "I", count), std::move(times),
                                              path.string());
  if (!reader.unread().empty())
    notices.push_back("left out, as they are not nodes, v, i or time: " + listed(reader.unread()));
  if (notices.empty()) return source;
  recording::SampleLayout layout = source->layout();
  layout.notices = std::move(notices);
  return recording::make_memory_source(std::move(layout), recording::read_whole(*source));
}

void write_model_mat(const Model& model, const std::filesystem::path& path) {
  silence_matio();
  std::vector<matvar_t*> nodes;
  nodes.reserve(model.nodes.size());
  for (const Node& node : model.nodes) nodes.push_back(text_variable(node.name()));
  std::vector<matvar_t*> branches;
  std::vector<matvar_t*> impedances;
  for (const Branch& branch : model.branches) {
    branches.insert(branches.end(),
                    {text_variable(branch.from), text_variable(branch.to),
                     text_variable(std::string(base::name_of(branch.kind))),
                     text_variable(std::string(base::name_of(branch.status))),
                     number_variable(branch.ratio), number_variable(branch.shift_deg)});
    for (const Impedance& z : branch.impedances) {
      impedances.insert(
          impedances.end(),
          {text_variable(branch.from), text_variable(branch.to), number_variable(z.phase_i),
           number_variable(z.phase_j), number_variable(z.ohms.real()),
           number_variable(z.ohms.imag()), number_variable(z.r_se), number_variable(z.x_se),
           text_variable(std::string(base::name_of(z.status)))});
    }
  }
  const std::array<Variable, 4> variables{
      {{admittance_variable(model.admittance), &Mat_VarFree},
       {cell_variable("nodes", nodes, 1), &Mat_VarFree},
       {cell_variable("branches", branches, 6), &Mat_VarFree},
       {cell_variable("impedances", impedances, 9), &Mat_VarFree}}};
  MatFile file(Mat_CreateVer(path.c_str(), nullptr, MAT_FT_MAT5), &Mat_Close);
  bool is_written = file != nullptr;
  for (const Variable& variable : variables) {
    is_written = is_written && Mat_VarWrite(file.get(), variable.get(), MAT_COMPRESSION_NONE) == 0;
  }
  if (!is_written || Mat_Close(file.release()) != 0)
    throw std::system_error(EIO, std::generic_category());
  // matio does not report every failed write.
  try {
    is_written = MatReader(path).holds(model);
  } catch (const InputError&) {
    is_written = false;
  }
  if (!is_written) throw std::system_error(EIO, std::generic_category());
}

}  // namespace gridid::io
