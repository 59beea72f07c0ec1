#include "io/containers/workbook.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <pugixml.hpp>
#include <utility>

#include "base/text.hpp"
#include "base/timestamp.hpp"
#include "gridid/error.hpp"
#include "io/containers/scratch_file.hpp"
#include "io/text/csv_cells.hpp"

namespace gridid::io {
namespace {

constexpr const char* kWorkbookPart = "xl/workbook.xml";
constexpr std::size_t kSheetRows = 1048576;
constexpr std::size_t kSheetColumns = 16384;

/// Some writers put a namespace's prefix before every name.
bool is_named(const char* full, std::string_view name) {
  const std::string_view text = full;
  return text.substr(text.find(':') + 1) == name;
}

pugi::xml_node child_of(pugi::xml_node parent, std::string_view name) {
  return parent.find_child([&](pugi::xml_node node) { return is_named(node.name(), name); });
}

/// Of a string, which may come in runs of different fonts.
std::string text_of(pugi::xml_node string) {
  std::string text = child_of(string, "t").child_value();
  for (const pugi::xml_node run : string) {
    if (is_named(run.name(), "r")) text += child_of(run, "t").child_value();
  }
  return text;
}

/// Whether it has a letter of a date or time outside its quotes and brackets.
bool shows_time(std::string_view code) {
  for (std::size_t at = 0; at < code.size(); ++at) {
    if (code[at] == '"' || code[at] == '[')
      at = std::min(code.find(code[at] == '"' ? '"' : ']', at + 1), code.size());
    else if (code[at] == '\\')
      ++at;
    else if (std::string_view("ydhsYDHS").find(code[at]) != std::string_view::npos)
      return true;
  }
  return false;
}

/// From 0, of a reference like `AB12`.
std::size_t column_in(std::string_view reference) {
  std::size_t column = 0;
  for (const char letter : reference.substr(0, 3)) {
    if (letter >= 'A' && letter <= 'Z')
      column = 26 * column + static_cast<std::size_t>(letter - 'A' + 1);
  }
  return column - 1;
}

class Workbook {
 public:
  Workbook(const ZipArchive& archive, std::string name)
      : archive_(archive), name_(std::move(name)) {
    for (const pugi::xml_node string : load("xl/sharedStrings.xml", scratch_))
      strings_.push_back(text_of(string));
    read_styles();
  }

  InputFile unpack(std::vector<std::string>& notices) {
    std::map<std::string, std::string> parts;
    for (const pugi::xml_node link : load("xl/_rels/workbook.xml.rels", scratch_)) {
      const std::string target = link.attribute("Target").value();
      parts[link.attribute("Id").value()] =
          target.starts_with('/') ? target.substr(1) : "xl/" + target;
    }
    pugi::xml_document document;
    const pugi::xml_node book = load(kWorkbookPart, document);
    if (child_of(book, "workbookPr").attribute("date1904").as_bool()) days_to_1970_ = 24107;
    pugi::xml_document fullest;
    std::size_t most = 0;
    std::string chosen;
    std::vector<std::string> filled;
    for (const pugi::xml_node sheet : child_of(book, "sheets")) {
      const auto id =
          sheet.find_attribute([](pugi::xml_attribute one) { return is_named(one.name(), "id"); });
      std::size_t cells = 0;
      for (const pugi::xml_node row : child_of(load(parts[id.value()], scratch_), "sheetData"))
        cells += std::count_if(row.begin(), row.end(),
                               [](pugi::xml_node cell) { return !cell.first_child().empty(); });
      if (cells > 0) filled.emplace_back(sheet.attribute("name").value());
      if (cells <= most) continue;
      most = cells;
      chosen = filled.back();
      std::swap(fullest, scratch_);
    }
    std::erase(filled, chosen);
    if (!filled.empty()) {
      notices.push_back(fmt::format(
          "of {} only the largest sheet, {}, was read; save others as CSV to read them: {}", name_,
          quotable(chosen), listed(filled)));
    }
    return as_csv(child_of(fullest.document_element(), "sheetData"));
  }

 private:
  [[noreturn]] void fail(std::string_view problem) const {
    throw InputError(fmt::format("{}: {}. Save the workbook again, or as CSV", name_, problem));
  }

  /// Its root, which is null if there is no such part.
  pugi::xml_node load(const std::string& part, pugi::xml_document& document) const {
    if (!archive_.has(part)) return {};
    const std::string bytes = archive_.read(part);
    const pugi::xml_parse_result result = document.load_buffer(
        bytes.data(), bytes.size(), pugi::parse_default | pugi::parse_ws_pcdata_single);
    if (!result) fail(fmt::format("its {} is damaged: {}", quotable(part), result.description()));
    return document.document_element();
  }

  /// A date is a number of days, and only its style tells.
  void read_styles() {
    const pugi::xml_node styles = load("xl/styles.xml", scratch_);
    std::map<int, bool> formats;
    for (const int built_in : {14, 15, 16, 17, 18, 19, 20, 21, 22, 45, 46, 47})
      formats[built_in] = true;
    for (const pugi::xml_node format : child_of(styles, "numFmts"))
      formats[format.attribute("numFmtId").as_int()] =
          shows_time(format.attribute("formatCode").value());
    for (const pugi::xml_node style : child_of(styles, "cellXfs"))
      is_time_.push_back(formats[style.attribute("numFmtId").as_int()]);
  }

  [[nodiscard]] std::string content_of(pugi::xml_node cell) const {
    const std::string_view type = cell.attribute("t").value();
    const pugi::xml_text value = child_of(cell, "v").text();
    if (type == "inlineStr") return text_of(child_of(cell, "is"));
    if (type == "b") return value.as_bool() ? "TRUE" : "FALSE";
    if (type == "s") {
      if (value.as_uint() >= strings_.size())
        fail(fmt::format("the text of its cell {} is missing",
                         quotable(cell.attribute("r").value())));
      return strings_[value.as_uint()];
    }
    const std::size_t style = cell.attribute("s").as_uint();
    const bool is_time =
        (type.empty() || type == "n") && style < is_time_.size() && is_time_[style];
    const std::optional<double> days = is_time ? base::finite_number(value.get()) : std::nullopt;
    constexpr double kLastDay = 1e6;
    if (!days || *days < 0 || *days > kLastDay) return value.get();
    // Days have digits for microseconds, but not for all of them.
    const double seconds = std::round((*days - (*days < 1 ? 0 : days_to_1970_)) * 86400e5) / 1e5;
    std::string text = base::format_timestamp(seconds);
    text.pop_back();  // the Z, as a sheet has no zone
    if (text.ends_with("T00:00:00") && *days >= 1) text.erase(text.find('T'));
    return *days < 1 ? text.substr(text.find('T') + 1) : text;
  }

  [[nodiscard]] std::vector<std::string> cells_in(pugi::xml_node row) const {
    std::vector<std::string> cells;
    for (const pugi::xml_node cell : row) {
      if (!is_named(cell.name(), "c")) continue;
      const pugi::xml_attribute reference = cell.attribute("r");
      const std::size_t column = reference.empty() ? cells.size() : column_in(reference.value());
      if (column >= kSheetColumns || column < cells.size()) fail("its cells are out of order");
      cells.resize(column);
      cells.push_back(content_of(cell));
    }
    while (!cells.empty() && cells.back().empty()) cells.pop_back();
    return cells;
  }

  [[nodiscard]] InputFile as_csv(pugi::xml_node rows) const {
    std::size_t width = 0;
    for (const pugi::xml_node row : rows) width = std::max(width, cells_in(row).size());
    ScratchFile file(name_);
    std::size_t number = 1;
    double written = 0;
    for (const pugi::xml_node row : rows) {
      std::string line;
      for (; number < std::min<std::size_t>(row.attribute("r").as_uint(), kSheetRows); ++number)
        line += '\n';
      std::vector<std::string> cells = cells_in(row);
      cells.resize(cells.empty() ? 0 : width);
      for (std::string& cell : cells) {
        std::ranges::replace_if(
            cell, [](char c) { return c == '\n' || c == '\r'; }, ' ');
        line += csv_quoted(cell) + ',';
      }
      if (!cells.empty()) line.pop_back();
      written += static_cast<double>(line.size());
      check_unpacking(name_, written, static_cast<double>(std::filesystem::file_size(name_)));
      file.write(line + '\n');
      ++number;
    }
    return std::move(file).finish();
  }

  const ZipArchive& archive_;
  std::string name_;
  pugi::xml_document scratch_;
  std::vector<std::string> strings_;
  std::vector<bool> is_time_;  ///< by style
  double days_to_1970_ = 25569;
};

}  // namespace

bool is_workbook(const ZipArchive& archive) { return archive.has(kWorkbookPart); }

InputFile unpack_workbook(const ZipArchive& archive, const std::string& name,
                          std::vector<std::string>& notices) {
  return Workbook(archive, name).unpack(notices);
}

}  // namespace gridid::io
