#include <fmt/core.h>
#include <zip.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <cstdio>
#include <span>
#include <system_error>

#include "io/recordings/recording_writer.hpp"

namespace gridid::io {
namespace {

namespace fs = std::filesystem;

void require(bool written) {
  if (!written) throw std::system_error(errno != 0 ? errno : EIO, std::generic_category());
}

std::u32string code_points(std::string_view utf8) {
  std::u32string points;
  for (const unsigned char byte : utf8) {
    const int ones = std::countl_one(byte);
    if (ones != 1 || points.empty()) points += U'\0';
    points.back() = (points.back() << 6U) | (byte & (0x7FU >> ones));
  }
  return points;
}

/// A `.npy` file that grows by rows, and is removed with this object.
class GrowingArray {
 public:
  /// `columns` is empty for one dimension.
  GrowingArray(const fs::path& archive, std::string name, std::string type, std::string columns)
      : name_(std::move(name) + ".npy"),
        path_(archive.string() + '.' + name_),
        type_(std::move(type)),
        columns_(std::move(columns)),
        file_(std::fopen(path_.c_str(), "wbx"), &std::fclose) {
    require(file_ != nullptr);
    write_header();
  }
  ~GrowingArray() {
    std::error_code ignored;
    fs::remove(path_, ignored);
  }
  GrowingArray(const GrowingArray&) = delete;
  GrowingArray& operator=(const GrowingArray&) = delete;

  template <class Value>
  void add_row(const Value* values, std::size_t count) {
    put(std::as_bytes(std::span(values, count)));
    ++rows_;
  }

  void store_in(zip_t* archive) {
    require(std::fseek(file_.get(), 0, SEEK_SET) == 0);
    write_header();
    require(std::fflush(file_.get()) == 0);
    zip_source_t* const source = zip_source_file(archive, path_.c_str(), 0, -1);
    const zip_int64_t index = zip_file_add(archive, name_.c_str(), source, 0);
    if (index < 0) zip_source_free(source);
    // A fixed date and mode, so that the same samples give the same bytes.
    constexpr zip_uint16_t kFirstOf1980 = 0x21;
    constexpr zip_uint32_t kPlainFile = 0100644U << 16U;
    require(index >= 0 && zip_set_file_compression(archive, index, ZIP_CM_STORE, 0) == 0 &&
            zip_file_set_dostime(archive, index, 0, kFirstOf1980, 0) == 0 &&
            zip_file_set_external_attributes(archive, index, 0, ZIP_OPSYS_UNIX, kPlainFile) == 0);
  }

 private:
  /// Always 128 bytes, so that it can be written again once the rows are counted.
  void write_header() {
    const std::string fields = fmt::format(
        "{{'descr': '{}', 'fortran_order': False, 'shape': ({},{})}}", type_, rows_, columns_);
    const std::string header =
        std::string("\x93NUMPY\x01\x00\x76\x00", 10) + fmt::format("{:<117}\n", fields);
    put(std::as_bytes(std::span(header)));
  }

  void put(std::span<const std::byte> bytes) {
    require(std::fwrite(bytes.data(), 1, bytes.size(), file_.get()) == bytes.size());
  }

  std::string name_;
  fs::path path_;
  std::string type_;
  std::string columns_;
  std::unique_ptr<std::FILE, int (*)(std::FILE*)> file_;
  std::size_t rows_ = 0;
};

class NpzWriter final : public RecordingWriter {
 public:
  NpzWriter(const fs::path& path, const recording::SampleLayout& layout)
      : path_(path),
        layout_(layout),
        times_(path, "time", "<f8", ""),
        voltages_(path, "v", "<c16", std::to_string(layout.nodes.size())),
        currents_(path, "i", "<c16", std::to_string(layout.nodes.size())),
        row_(Eigen::MatrixX2cd::Zero(std::ssize(layout.nodes), 2)) {}

  void write(double time, const Eigen::RowVectorXcd& phasors) override {
    Eigen::Index column = 0;
    for (const recording::Channel& channel : layout_.channels) {
      row_(static_cast<Eigen::Index>(channel.node), channel.quantity == Quantity::voltage ? 0 : 1) =
          phasors[column++];
    }
    times_.add_row(&time, 1);
    voltages_.add_row(row_.col(0).data(), row_.rows());
    currents_.add_row(row_.col(1).data(), row_.rows());
  }

  void finish() override {
    std::size_t width = 1;
    for (const Node& node : layout_.nodes) width = std::max(width, node.name().size());
    GrowingArray nodes(path_, "nodes", fmt::format("<U{}", width), "");
    for (const Node& node : layout_.nodes) {
      std::u32string name = code_points(node.name());
      name.resize(width);
      nodes.add_row(name.data(), width);
    }
    std::unique_ptr<zip_t, void (*)(zip_t*)> archive(
        zip_open(path_.c_str(), ZIP_CREATE | ZIP_TRUNCATE, nullptr), &zip_discard);
    require(archive != nullptr);
    for (GrowingArray* array : {&nodes, &times_, &voltages_, &currents_}) {
      array->store_in(archive.get());
    }
    if (zip_close(archive.get()) != 0) {
      errno = zip_error_code_system(zip_get_error(archive.get()));
      require(false);
    }
    std::ignore = archive.release();
  }

 private:
  fs::path path_;
  recording::SampleLayout layout_;
  GrowingArray times_;
  GrowingArray voltages_;
  GrowingArray currents_;
  Eigen::MatrixX2cd row_;  ///< voltages beside currents
};

}  // namespace

std::unique_ptr<RecordingWriter> open_npz_writer(const fs::path& path,
                                                 const recording::SampleLayout& layout) {
  return std::make_unique<NpzWriter>(path, layout);
}

}  // namespace gridid::io
