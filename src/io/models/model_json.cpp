#include "io/models/model_json.hpp"

#include <fmt/format.h>

#include <cmath>
#include <limits>
#include <set>
#include <string_view>

#include "base/matrix.hpp"
#include "base/names.hpp"
#include "gridid/error.hpp"
#include "io/text/json_optional.hpp"
#include "io/text/text_file.hpp"

namespace gridid::io {
namespace {

using Admittance = decltype(Model::admittance);

constexpr const char* format_name = "gridid-model";
constexpr int format_version = 1;

Json encode(Complex number) {
  return {{"re", json_number(number.real())}, {"im", json_number(number.imag())}};
}

Json encode(const Impedance& z) {
  return {{"phase_i", z.phase_i},
          {"phase_j", z.phase_j},
          {"r_ohm", json_number(z.ohms.real())},
          {"x_ohm", json_number(z.ohms.imag())},
          {"r_se", json_number(z.r_se)},
          {"x_se", json_number(z.x_se)},
          {"status", base::name_of(z.status)}};
}

Json encode(const SequenceImpedance& z) {
  Json entry = encode(Impedance{0, 0, z.ohms, z.r_se, z.x_se, z.status});
  entry.erase("phase_i");
  entry.erase("phase_j");
  return entry;
}

Json encode(const Branch& branch) {
  Json ratios = Json::array();
  for (const Complex& ratio : branch.phase_ratios) {
    ratios.push_back(encode(ratio));
  }
  Json impedances = Json::array();
  for (const Impedance& impedance : branch.impedances) {
    impedances.push_back(encode(impedance));
  }
  return {
      {"from", branch.from},
      {"to", branch.to},
      {"phases", branch.phases},
      {"kind", base::name_of(branch.kind)},
      {"status", base::name_of(branch.status)},
      {"ratio", json_number(branch.ratio)},
      {"shift_deg", json_number(branch.shift_deg)},
      {"phase_ratios", ratios},
      {"impedances", impedances},
      {"confidence", branch.confidence ? Json(*branch.confidence) : Json()},
      {"runner_up", branch.runner_up
                        ? Json{{"from", branch.runner_up->from}, {"to", branch.runner_up->to}}
                        : Json()},
      {"positive_sequence", branch.positive_sequence ? encode(*branch.positive_sequence) : Json()}};
}

Json encode(const Sensor& sensor) {
  return {{"node", sensor.node.name()},
          {"quantity", base::name_of(sensor.quantity)},
          {"noise", json_number(sensor.noise)},
          {"gain", encode(sensor.gain)},
          {"ratio_se", json_number(sensor.ratio_se)},
          {"angle_se", json_number(sensor.angle_se)},
          {"missing", sensor.missing},
          {"spikes", sensor.spikes},
          {"problem", sensor.problem},
          {"magnitude_noise", json_number(sensor.magnitude_noise)},
          {"angle_noise", json_number(sensor.angle_noise)},
          {"drift", json_number(sensor.drift)},
          {"jitter", json_number(sensor.jitter)}};
}

Json encode(const Meter& one) {
  return {{"meter", one.meter},
          {"terminal", one.terminal},
          {"phase", one.phase},
          {"confidence", json_number(one.confidence)},
          {"transformer", one.transformer},
          {"supply_ohms", encode(one.supply_ohms)},
          {"supply_r_se", json_number(one.supply_r_se)},
          {"supply_x_se", json_number(one.supply_x_se)},
          {"watts", json_number(one.watts)},
          {"recorded_phase", one.recorded_phase},
          {"recorded_transformer", one.recorded_transformer}};
}

Json encode(const Load& load) {
  return {
      {"node", load.node.name()}, {"volt_amperes", encode(load.volt_amperes)}, {"name", load.name}};
}

Json encode(const Location& one) { return {{"bus", one.bus}, {"x", one.x}, {"y", one.y}}; }

Json encode(const OpenSwitch& one) {
  return {{"from", one.from}, {"to", one.to}, {"phases", one.phases}};
}

template <class Item>
Json encode_each(const std::vector<Item>& items) {
  Json list = Json::array();
  for (const Item& item : items) list.push_back(encode(item));
  return list;
}

Json encode(const Admittance& matrix) {
  Json entries = Json::array();
  for (Eigen::Index column = 0; column < matrix.outerSize(); ++column) {
    for (Admittance::InnerIterator entry(matrix, column); entry; ++entry) {
      entries.push_back({entry.row(), column, entry.value().real(), entry.value().imag()});
    }
  }
  return entries;
}

/// A value and its place in the file, so that every complaint can say where.
class Field {
 public:
  Field(const Json& value, std::string place) : value_(&value), place_(std::move(place)) {}

  [[noreturn]] void fail(std::string_view problem) const {
    throw InputError(
        fmt::format("{} {}. Correct it, or identify the model again", place_, problem));
  }

  Field operator[](const char* key) const {
    Field member(value_->contains(key) ? value_->at(key) : *value_,
                 fmt::format("{}/{}", place_, key));
    if (!value_->contains(key)) {
      member.fail("is missing");
    }
    return member;
  }

  [[nodiscard]] bool has(const char* key) const {
    return value_->contains(key) && !value_->at(key).is_null();
  }

  [[nodiscard]] Complex complex() const { return {(*this)["re"].number(), (*this)["im"].number()}; }

  [[nodiscard]] std::vector<Field> items() const {
    if (!value_->is_array()) {
      fail("must be a list");
    }
    std::vector<Field> fields;
    for (const Json& item : *value_) {
      fields.emplace_back(item, fmt::format("{}/{}", place_, fields.size()));
    }
    return fields;
  }

  [[nodiscard]] std::string text() const {
    if (!value_->is_string()) {
      fail("must be a string");
    }
    return value_->get<std::string>();
  }

  [[nodiscard]] double finite() const {
    if (!value_->is_number()) {
      fail("must be a number");
    }
    return value_->get<double>();
  }

  [[nodiscard]] double number() const {
    if (value_->is_string()) {
      const std::string word = text();
      if (word == "inf" || word == "-inf" || word == "nan" || word == "-nan") {
        return std::stod(word);
      }
    }
    return finite();
  }

  [[nodiscard]] int integer(int least, int most) const {
    if (!value_->is_number_integer() || finite() < least || finite() > most) {
      fail(fmt::format("must be a whole number from {} to {}", least, most));
    }
    return value_->get<int>();
  }

  template <class Value>
  [[nodiscard]] Value named(std::optional<Value> (*look_up)(std::string_view),
                            std::string_view what) const {
    if (const auto value = look_up(text())) {
      return *value;
    }
    fail(fmt::format("is '{}', which is no {}", text(), what));
  }

 private:
  const Json* value_;
  std::string place_;
};

std::string decode_bus(const Field& field, const std::set<std::string>& buses) {
  std::string bus = field.text();
  if (!buses.contains(bus)) {
    field.fail(fmt::format("is '{}', a bus that has no node", bus));
  }
  return bus;
}

SequenceImpedance decode_ohms(const Field& field) {
  return {.ohms = {field["r_ohm"].number(), field["x_ohm"].number()},
          .r_se = field["r_se"].number(),
          .x_se = field["x_se"].number(),
          .status = field["status"].named(base::status_named, "status")};
}

Impedance decode_impedance(const Field& field) {
  const auto [ohms, r_se, x_se, status] = decode_ohms(field);
  return {field["phase_i"].integer(1, 3), field["phase_j"].integer(1, 3), ohms, r_se, x_se, status};
}

Branch decode_branch(const Field& field, const std::set<std::string>& buses) {
  Branch branch;
  branch.from = decode_bus(field["from"], buses);
  branch.to = decode_bus(field["to"], buses);
  branch.kind = field["kind"].named(base::branch_kind_named, "kind of branch");
  branch.status = field["status"].named(base::status_named, "status");
  branch.ratio = field["ratio"].number();
  branch.shift_deg = field["shift_deg"].number();
  for (const Field& phase : field["phases"].items()) {
    branch.phases.push_back(phase.integer(1, 3));
  }
  for (const Field& ratio : field["phase_ratios"].items()) {
    branch.phase_ratios.push_back(ratio.complex());
  }
  for (const Field& impedance : field["impedances"].items()) {
    branch.impedances.push_back(decode_impedance(impedance));
  }
  if (field.has("confidence")) branch.confidence = field["confidence"].finite();
  if (field.has("runner_up")) {
    branch.runner_up = {decode_bus(field["runner_up"]["from"], buses),
                        decode_bus(field["runner_up"]["to"], buses)};
  }
  if (field.has("positive_sequence"))
    branch.positive_sequence = decode_ohms(field["positive_sequence"]);
  return branch;
}

Sensor decode_sensor(const Field& field) {
  Sensor sensor{.node = field["node"].named(base::node_named, "bus.phase with phase 1, 2 or 3"),
                .quantity = field["quantity"].named(base::quantity_named, "quantity"),
                .noise = field["noise"].finite(),
                .gain = field["gain"].complex(),
                .ratio_se = field["ratio_se"].number(),
                .angle_se = field["angle_se"].number()};
  if (!std::isnormal(std::abs(sensor.gain))) field["gain"].fail("must be finite and not 0");
  if (field.has("missing")) sensor.missing = field["missing"].finite();
  if (field.has("spikes"))
    sensor.spikes = field["spikes"].integer(0, std::numeric_limits<int>::max());
  if (field.has("problem")) sensor.problem = field["problem"].text();
  for (const auto& [name, value] :
       {std::pair("magnitude_noise", &sensor.magnitude_noise),
        std::pair("angle_noise", &sensor.angle_noise), std::pair("drift", &sensor.drift),
        std::pair("jitter", &sensor.jitter)}) {
    if (field.has(name)) *value = field[name].finite();
  }
  return sensor;
}

Meter decode_meter(const Field& field) {
  return {field["meter"].text(),
          field["terminal"].text(),
          field["phase"].integer(1, 3),
          field["confidence"].number(),
          field["transformer"].text(),
          field["supply_ohms"].complex(),
          field["supply_r_se"].number(),
          field["supply_x_se"].number(),
          field["watts"].number(),
          field["recorded_phase"].integer(0, 3),
          field["recorded_transformer"].text()};
}

Load decode_load(const Field& field, const std::set<std::string>& buses) {
  Load load{field["node"].named(base::node_named, "bus.phase with phase 1, 2 or 3"),
            {field["volt_amperes"]["re"].finite(), field["volt_amperes"]["im"].finite()},
            field["name"].text()};
  if (!buses.contains(load.node.bus)) field["node"].fail("is at a bus that the model lacks");
  return load;
}

OpenSwitch decode_switch(const Field& field, const std::set<std::string>& buses) {
  OpenSwitch one{decode_bus(field["from"], buses), decode_bus(field["to"], buses), {}};
  for (const Field& phase : field["phases"].items()) one.phases.push_back(phase.integer(1, 3));
  return one;
}

std::vector<Node> decode_nodes(const Field& field) {
  std::vector<Node> nodes;
  std::set<std::string> seen;
  for (const Field& name : field.items()) {
    nodes.push_back(name.named(base::node_named, "bus.phase with phase 1, 2 or 3"));
    if (!seen.insert(name.text()).second) {
      name.fail(fmt::format("repeats the node {}", name.text()));
    }
  }
  if (nodes.empty()) {
    field.fail("is empty");
  }
  return nodes;
}

Admittance decode_admittance(const Field& field, int size) {
  std::vector<Eigen::Triplet<Complex>> entries;
  for (const Field& entry : field.items()) {
    const std::vector<Field> parts = entry.items();
    if (parts.size() != 4) {
      entry.fail("must be [row, column, real, imaginary]");
    }
    entries.emplace_back(parts[0].integer(0, size - 1), parts[1].integer(0, size - 1),
                         Complex(parts[2].finite(), parts[3].finite()));
  }
  Admittance matrix(size, size);
  matrix.setFromTriplets(entries.begin(), entries.end());
  if (matrix.nonZeros() != std::ssize(entries)) {
    field.fail("gives an entry twice");
  }
  return matrix;
}

bool has_format_name(const Json& root) {
  return root.contains("format") && root.at("format") == format_name;
}

Json parse(const std::filesystem::path& path) {
  try {
    return Json::parse(read_nested_text(path));
  } catch (const Json::exception& error) {
    const std::string_view cause = error.what();  // starts with an identifier in brackets
    throw InputError(
        fmt::format("{}: not valid JSON ({:.200}). Give a result folder, or its whole model.json",
                    path.string(), cause.substr(cause.find(' ') + 1)));
  }
}

}  // namespace

Model read_model_json(const std::filesystem::path& path) {
  const Json json = parse(path);
  if (!has_format_name(json)) {
    throw InputError(fmt::format("{}: not a gridid model. Give a result folder, or its model.json",
                                 path.string()));
  }
  const Field root(json, path.string() + ": ");
  const int version = root["format_version"].integer(1, std::numeric_limits<int>::max());
  if (version > format_version) {
    throw InputError(
        fmt::format("{}: format version {} is newer than this gridid reads ({}). Upgrade gridid",
                    path.string(), version, format_version));
  }

  Model model;
  model.nodes = decode_nodes(root["nodes"]);
  model.admittance = decode_admittance(root["admittance"], static_cast<int>(model.nodes.size()));
  std::set<std::string> buses;
  for (const Node& node : model.nodes) {
    buses.insert(node.bus);
  }
  for (const Field& branch : root["branches"].items()) {
    model.branches.push_back(decode_branch(branch, buses));
  }
  if (root.has("sensors")) {
    for (const Field& sensor : root["sensors"].items())
      model.sensors.push_back(decode_sensor(sensor));
  }
  if (const Field source = root["source_bus"]; !source.text().empty()) {
    model.source_bus = decode_bus(source, buses);
  }
  if (root.has("inferred_buses")) {
    for (const Field& bus : root["inferred_buses"].items())
      model.inferred_buses.push_back(decode_bus(bus, buses));
  }
  const auto items_of = [&](const char* key) {
    return root.has(key) ? root[key].items() : std::vector<Field>();
  };
  for (const Field& meter : items_of("meters")) model.meters.push_back(decode_meter(meter));
  for (const Field& load : items_of("loads")) model.loads.push_back(decode_load(load, buses));
  for (const Field& one : items_of("open_switches"))
    model.open_switches.push_back(decode_switch(one, buses));
  for (const Field& one : items_of("locations"))
    model.locations.push_back(
        {decode_bus(one["bus"], buses), one["x"].finite(), one["y"].finite()});
  if (root.has("source_volts")) model.source_volts = root["source_volts"].finite();
  return model;
}

std::optional<std::vector<std::string>> further_files_of(const std::filesystem::path& path) {
  try {
    const Json json = parse(path);
    if (!has_format_name(json)) return std::nullopt;
    std::vector<std::string> names;
    if (json.contains("further_files")) {
      for (const Field& name : Field(json, "")["further_files"].items())
        names.push_back(name.text());
    }
    return names;
  } catch (const InputError&) {
    return std::nullopt;
  }
}

Json summary_in(const std::filesystem::path& path) { return parse(path).value("summary", Json()); }

std::string format_model_json(const Model& model, const RunRecord& run) {
  Json nodes = Json::array();
  for (const Node& node : model.nodes) {
    nodes.push_back(node.name());
  }
  Json files = Json::array();
  for (const ResultFile& file : run.files) {
    files.push_back(file.name);
  }
  const Json root{{"format", format_name},
                  {"format_version", format_version},
                  {"settings", run.settings},
                  {"summary", run.summary},
                  {"further_files", files},
                  {"source_bus", model.source_bus},
                  {"source_volts", or_null(model.source_volts)},
                  {"nodes", nodes},
                  {"inferred_buses", model.inferred_buses},
                  {"branches", encode_each(model.branches)},
                  {"sensors", encode_each(model.sensors)},
                  {"admittance", encode(model.admittance)},
                  {"meters", encode_each(model.meters)},
                  {"loads", encode_each(model.loads)},
                  {"open_switches", encode_each(model.open_switches)},
                  {"locations", encode_each(model.locations)}};
  try {
    return root.dump(1) + '\n';
  } catch (const Json::type_error&) {
    throw OutputError("model.json: a bus name is not UTF-8 text. Save the recording as UTF-8");
  }
}

}  // namespace gridid::io
