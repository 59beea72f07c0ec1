#include "formats/branch_tables.hpp"

#include <fmt/format.h>

#include "model/names.hpp"

namespace gridid {
namespace {

/// Quotes as RFC 4180 asks.
std::string cell(const std::string& text) {
  if (text.find_first_of(",\"\r\n") == std::string::npos) {
    return text;
  }
  std::string quoted = "\"";
  for (const char character : text) {
    quoted.append(character == '"' ? 2 : 1, character);
  }
  return quoted + '"';
}

}  // namespace

std::string format_branch_table(const std::vector<Branch>& branches) {
  std::string text =
      "from,to,phases,kind,status,ratio,shift_deg,confidence,runner_up_from,runner_up_to\n";
  for (const Branch& branch : branches) {
    const BusPair rival = branch.runner_up.value_or(BusPair{});
    text += fmt::format("{},{},{},{},{},{},{},{},{},{}\n", cell(branch.from), cell(branch.to),
                        fmt::join(branch.phases, ""), name_of(branch.kind), name_of(branch.status),
                        branch.ratio, branch.shift_deg,
                        branch.confidence ? fmt::format("{:.3g}", *branch.confidence) : "",
                        cell(rival.from), cell(rival.to));
  }
  return text;
}

std::string format_impedance_table(const std::vector<Branch>& branches) {
  std::string text = "from,to,phase_i,phase_j,r_ohm,x_ohm,r_se,x_se,status\n";
  for (const Branch& branch : branches) {
    for (const Impedance& z : branch.impedances) {
      text +=
          fmt::format("{},{},{},{},{},{},{},{},{}\n", cell(branch.from), cell(branch.to), z.phase_i,
                      z.phase_j, z.ohms.real(), z.ohms.imag(), z.r_se, z.x_se, name_of(z.status));
    }
  }
  return text;
}

}  // namespace gridid
