#pragma once

#include <complex>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "gridid/error.hpp"

namespace gridid::io {

/// OpenDSS's own message, on one line. Callers add the place and the remedy.
class EngineError : public InputError {
 public:
  using InputError::InputError;
};

/// An object of the circuit, named `class.name` in lower case.
struct CircuitElement {
  std::string name;
  bool enabled = false;
  int phases = 0;
  int terminals = 0;
  int conductors = 0;              ///< of each terminal
  std::vector<std::string> buses;  ///< of each terminal, without node numbers
  std::vector<int> nodes;          ///< terminal by terminal; 0 is ground. Empty unless enabled

  [[nodiscard]] std::string kind() const { return name.substr(0, name.find('.')); }
};

/// One circuit in its own instance of OpenDSS, with controls off. Any edit may renumber the nodes.
class Engine {
 public:
  /// Runs the script. Throws InputError.
  explicit Engine(const std::filesystem::path& master);
  ~Engine();
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;

  [[nodiscard]] const std::string& name() const { return name_; }

  void run(const std::string& command);
  /// In lower case.
  [[nodiscard]] std::string property(const std::string& element, const std::string& name);
  [[nodiscard]] std::vector<double> numbers(const std::string& element, const std::string& name);

  /// Brings the nodes and the primitive matrices up to date, and lists the elements.
  [[nodiscard]] std::vector<CircuitElement> elements();
  /// `bus.number` for the nodes from 1 on.
  [[nodiscard]] std::vector<std::string> node_names();
  /// Its coordinates as x + jy, if the script gives them.
  [[nodiscard]] std::optional<std::complex<double>> location(const std::string& bus);
  /// The admittance between the element's conductors, column by column.
  [[nodiscard]] std::vector<std::complex<double>> primitive(const std::string& element);

  [[nodiscard]] int load_index(const std::string& name);
  void set_load(int index, std::complex<double> kva);
  void set_source(const std::string& name, double per_unit, double degrees);

  /// Solves with loads as impedances, which is also a fresh start for `solve`.
  void solve_direct();
  /// Whether the power flow converged.
  [[nodiscard]] bool solve();
  /// Indexed by node, ground first. Valid until the next edit.
  [[nodiscard]] const std::complex<double>* voltages();
  /// Likewise, the Norton currents of the injectors from which those voltages were solved.
  [[nodiscard]] const std::complex<double>* norton_currents();

 private:
  struct Api;
  void check();

  std::string name_;
  std::unique_ptr<Api> api_;
};

}  // namespace gridid::io
