#include "io/results/branch_tables.hpp"

#include <fmt/format.h>

#include "base/names.hpp"
#include "io/text/csv_cells.hpp"

namespace gridid::io {
namespace {

std::string cells_of(const std::optional<SequenceImpedance>& z) {
  if (!z) return ",,,,";
  return fmt::format("{},{},{},{},{}", z->ohms.real(), z->ohms.imag(), z->r_se, z->x_se,
                     base::name_of(z->status));
}

}  // namespace

std::string format_branch_table(const std::vector<Branch>& branches) {
  std::string text =
      "from,to,phases,kind,status,ratio,shift_deg,confidence,runner_up_from,runner_up_to,"
      "r1_ohm,x1_ohm,r1_se,x1_se,z1_status\n";
  for (const Branch& branch : branches) {
    const BusPair rival = branch.runner_up.value_or(BusPair{});
    text +=
        fmt::format("{},{},{},{},{},{},{},{},{},{},{}\n", csv_cell(branch.from),
                    csv_cell(branch.to), fmt::join(branch.phases, ""), base::name_of(branch.kind),
                    base::name_of(branch.status), branch.ratio, branch.shift_deg,
                    branch.confidence ? fmt::format("{:.3g}", *branch.confidence) : "",
                    csv_cell(rival.from), csv_cell(rival.to), cells_of(branch.positive_sequence));
  }
  return text;
}

std::string format_impedance_table(const std::vector<Branch>& branches) {
  std::string text = "from,to,phase_i,phase_j,r_ohm,x_ohm,r_se,x_se,status\n";
  for (const Branch& branch : branches) {
    for (const Impedance& z : branch.impedances) {
      text += fmt::format("{},{},{},{},{},{},{},{},{}\n", csv_cell(branch.from),
                          csv_cell(branch.to), z.phase_i, z.phase_j, z.ohms.real(), z.ohms.imag(),
                          z.r_se, z.x_se, base::name_of(z.status));
    }
  }
  return text;
}

}  // namespace gridid::io
