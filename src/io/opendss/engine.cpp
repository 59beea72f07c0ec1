#include "io/opendss/engine.hpp"

#include <fast_float/fast_float.h>
#include <fmt/core.h>

#include <array>
#include <cerrno>
#include <cstdint>
#include <fstream>
#include <sstream>
#include <system_error>

#include "base/text.hpp"
#include "io/opendss/engine_library.hpp"

namespace gridid::io {
namespace {

using Context = const void*;
using Bool = std::uint16_t;

template <class Signature>
Signature* function(const char* name) {
  return reinterpret_cast<Signature*>(engine_symbol(name));
}

/// A function of the engine, bound to one instance of it.
template <class Result, class... Arguments>
class Call {
 public:
  Call(Context context, const char* name)
      : context_(context), function_(function<Result(Context, Arguments...)>(name)) {}
  Result operator()(Arguments... arguments) const { return function_(context_, arguments...); }

 private:
  Context context_;
  Result (*function_)(Context, Arguments...);
};

template <class Value>
using ArrayCall = Call<void, Value**, std::int32_t*>;
using Sizes = std::array<std::int32_t, 4>;  // length, capacity, rows, columns

template <class Value>
std::vector<Value> fetch(const ArrayCall<Value>& call, const char* disposer) {
  Value* values = nullptr;
  Sizes sizes{};
  call(&values, sizes.data());
  std::vector<Value> copy(values, values + sizes[0]);
  function<void(Value**)>(disposer)(&values);
  return copy;
}

std::vector<std::string> fetch_names(const ArrayCall<char*>& call) {
  char** names = nullptr;
  Sizes sizes{};
  call(&names, sizes.data());
  std::vector<std::string> copy;
  copy.reserve(sizes[0]);
  for (int k = 0; k < sizes[0]; ++k)
    copy.push_back(base::ascii_lowercase(names[k] ? names[k] : ""));
  function<void(char***, std::int32_t)>("DSS_Dispose_PPAnsiChar")(&names, sizes[1]);
  return copy;
}

std::string on_one_line(const char* text) {
  std::istringstream words(text != nullptr ? text : "");
  std::string line;
  for (std::string word; words >> word;) line += (line.empty() ? "" : " ") + word;
  return line;
}

}  // namespace

struct Engine::Api {
  std::unique_ptr<const void, void (*)(Context)> instance{function<Context()>("ctx_New")(),
                                                          function<void(Context)>("ctx_Dispose")};
  Context c = instance.get();
  Call<std::int32_t*> error_number{c, "ctx_Error_Get_NumberPtr"};
  Call<const char*> error_text{c, "ctx_Error_Get_Description"};
  Call<void, const char*> command{c, "ctx_Text_Set_Command"};
  Call<const char*> answer{c, "ctx_Text_Get_Result"};
  Call<std::int32_t> circuits{c, "ctx_DSS_Get_NumCircuits"};
  Call<void, std::int32_t, std::int32_t> build_matrix{c, "ctx_Solution_BuildYMatrix"};
  ArrayCall<char*> node_names{c, "ctx_Circuit_Get_YNodeOrder"};
  ArrayCall<char*> element_names{c, "ctx_Circuit_Get_AllElementNames"};
  Call<std::int32_t, const char*> select{c, "ctx_Circuit_SetActiveElement"};
  Call<Bool> enabled{c, "ctx_CktElement_Get_Enabled"};
  Call<std::int32_t> phases{c, "ctx_CktElement_Get_NumPhases"};
  Call<std::int32_t> terminals{c, "ctx_CktElement_Get_NumTerminals"};
  Call<std::int32_t> conductors{c, "ctx_CktElement_Get_NumConductors"};
  ArrayCall<char*> buses{c, "ctx_CktElement_Get_BusNames"};
  ArrayCall<std::int32_t> nodes{c, "ctx_CktElement_Get_NodeRef"};
  ArrayCall<double> primitive{c, "ctx_CktElement_Get_Yprim"};
  Call<std::int32_t, const char*> select_bus{c, "ctx_Circuit_SetActiveBus"};
  Call<Bool> is_located{c, "ctx_Bus_Get_Coorddefined"};
  Call<double> x{c, "ctx_Bus_Get_x"};
  Call<double> y{c, "ctx_Bus_Get_y"};
  Call<void, const char*> select_load_named{c, "ctx_Loads_Set_Name"};
  Call<std::int32_t> load_index{c, "ctx_Loads_Get_idx"};
  Call<void, std::int32_t> select_load{c, "ctx_Loads_Set_idx"};
  Call<void, double> set_kw{c, "ctx_Loads_Set_kW"};
  Call<void, double> set_kvar{c, "ctx_Loads_Set_kvar"};
  Call<void, const char*> select_source{c, "ctx_Vsources_Set_Name"};
  Call<void, double> set_per_unit{c, "ctx_Vsources_Set_pu"};
  Call<void, double> set_degrees{c, "ctx_Vsources_Set_AngleDeg"};
  Call<void> solve_direct{c, "ctx_Solution_SolveDirect"};
  Call<void> solve{c, "ctx_Solution_SolveSnap"};
  Call<Bool> converged{c, "ctx_Solution_Get_Converged"};
  Call<void, double**> voltages{c, "ctx_YMatrix_getVpointer"};
  Call<void, double**> currents{c, "ctx_YMatrix_getIpointer"};
};

Engine::Engine(const std::filesystem::path& master) : name_(master.string()) {
  if (std::ifstream file(master); !file || (file.peek(), file.bad())) {
    throw InputError(fmt::format("{}: cannot be read: {}. Give the circuit's master .dss file",
                                 name_, std::generic_category().message(errno)));
  }
  const std::string path = std::filesystem::absolute(master).string();
  if (path.find_first_of("\"\r\n") != std::string::npos) {
    throw InputError(fmt::format(
        "{}: OpenDSS cannot open a path with a quote or a line end in it. Rename it", name_));
  }
  api_ = std::make_unique<Api>();
  for (const char* permission : {"ctx_DSS_Set_AllowDOScmd", "ctx_DSS_Set_AllowEditor",
                                 "ctx_DSS_Set_AllowForms", "ctx_DSS_Set_AllowChangeDir"}) {
    Call<void, Bool>(api_->c, permission)(0);
  }
  try {
    run(fmt::format("Redirect \"{}\"", path));
  } catch (const EngineError& error) {
    throw InputError(fmt::format("{}: does not compile. OpenDSS says: {}. Correct the script",
                                 name_, error.what()));
  }
  if (api_->circuits() == 0) {
    throw InputError(fmt::format(
        "{}: defines no circuit. Give the master file, which holds 'New Circuit'", name_));
  }
  run("Set Mode=snapshot Year=0");
  run("Set ControlMode=off LoadModel=powerflow Algorithm=normal Tolerance=1e-8 MaxIterations=200");
}

Engine::~Engine() = default;

void Engine::check() {
  std::int32_t& number = *api_->error_number();
  if (number == 0) return;
  number = 0;
  throw EngineError(on_one_line(api_->error_text()));
}

void Engine::run(const std::string& command) {
  api_->command(command.c_str());
  check();
}

std::string Engine::property(const std::string& element, const std::string& name) {
  run(fmt::format("? \"{}.{}\"", element, name));
  return base::ascii_lowercase(on_one_line(api_->answer()));
}

std::vector<double> Engine::numbers(const std::string& element, const std::string& name) {
  const std::string text = property(element, name);
  std::vector<double> found;
  for (const char *at = text.data(), *end = at + text.size(); at < end; ++at) {
    double number = 0;
    if (const auto read = fast_float::from_chars(at, end, number); read.ec == std::errc()) {
      found.push_back(number);
      at = read.ptr - 1;
    }
  }
  return found;
}

std::vector<CircuitElement> Engine::elements() {
  constexpr int kWholeMatrix = 2;
  api_->build_matrix(kWholeMatrix, 1);
  check();
  std::vector<CircuitElement> found;
  for (const std::string& name : fetch_names(api_->element_names)) {
    api_->select(name.c_str());
    CircuitElement element{name,
                           api_->enabled() != 0,
                           api_->phases(),
                           api_->terminals(),
                           api_->conductors(),
                           fetch_names(api_->buses),
                           {}};
    for (std::string& bus : element.buses) bus = bus.substr(0, bus.find('.'));
    if (element.enabled) element.nodes = fetch(api_->nodes, "DSS_Dispose_PInteger");
    *api_->error_number() = 0;  // controls and meters have no nodes, and say so
    found.push_back(std::move(element));
  }
  return found;
}

std::vector<std::string> Engine::node_names() { return fetch_names(api_->node_names); }

std::optional<std::complex<double>> Engine::location(const std::string& bus) {
  if (api_->select_bus(bus.c_str()) < 0 || api_->is_located() == 0) return std::nullopt;
  return std::complex(api_->x(), api_->y());
}

std::vector<std::complex<double>> Engine::primitive(const std::string& element) {
  api_->select(element.c_str());
  const std::vector<double> parts = fetch(api_->primitive, "DSS_Dispose_PDouble");
  check();
  std::vector<std::complex<double>> entries;
  for (std::size_t k = 0; k + 1 < parts.size(); k += 2)
    entries.emplace_back(parts[k], parts[k + 1]);
  return entries;
}

int Engine::load_index(const std::string& name) {
  api_->select_load_named(name.c_str());
  check();
  return api_->load_index();
}

void Engine::set_load(int index, std::complex<double> kva) {
  api_->select_load(index);
  api_->set_kw(kva.real());
  api_->set_kvar(kva.imag());
}

void Engine::set_source(const std::string& name, double per_unit, double degrees) {
  api_->select_source(name.c_str());
  api_->set_per_unit(per_unit);
  api_->set_degrees(degrees);
}

void Engine::solve_direct() {
  api_->solve_direct();
  check();
}

bool Engine::solve() {
  api_->solve();
  check();
  if (api_->converged() != 0) return true;
  // Rounding keeps an ungrounded winding's voltage to ground from ever settling that finely.
  run("Set Tolerance=1e-5");
  api_->solve();
  check();
  return api_->converged() != 0;
}

const std::complex<double>* Engine::voltages() {
  double* parts = nullptr;
  api_->voltages(&parts);
  return reinterpret_cast<const std::complex<double>*>(parts);
}

const std::complex<double>* Engine::norton_currents() {
  double* parts = nullptr;
  api_->currents(&parts);
  return reinterpret_cast<const std::complex<double>*>(parts);
}

}  // namespace gridid::io
