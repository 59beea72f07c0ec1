#include "cluster_bindings.hpp"

#include <pybind11/stl.h>

#include <optional>
#include <utility>

#include "gridid/meters.hpp"
#include "wire.hpp"

namespace py = pybind11;

namespace gridid {
namespace {

using Source = std::optional<std::string>;

template <class Work>
py::bytes packed_without_gil(const Work& work) {
  std::string bytes;
  {
    const py::gil_scoped_release released;
    bytes = packed(work());
  }
  return bytes;
}

topology::Region fitted(topology::Region region) {
  region.fit();
  for (estimate::Batch& batch : region.problem.batches) batch.window = {};
  return region;
}

/// `fit_all` takes and returns a list of bytes.
void fit_through(const py::function& fit_all, std::vector<topology::Region>& regions) {
  const py::gil_scoped_acquire gil;
  py::list posed;
  for (const topology::Region& region : regions) posed.append(py::bytes(packed(region)));
  const auto answers = fit_all(posed).cast<std::vector<std::string>>();
  for (std::size_t k = 0; k < regions.size(); ++k)
    regions[k] = unpacked<topology::Region>(answers.at(k));
}

screen::MergedParts merged(const std::vector<std::string>& parts) {
  auto all = unpacked<screen::MergedParts>(parts.at(0));
  for (std::size_t k = 1; k < parts.size(); ++k) all.add(unpacked<screen::MergedParts>(parts[k]));
  return all;
}

}  // namespace

void heed_signals(std::string_view /*stage*/, double /*done*/) {
  const py::gil_scoped_acquire gil;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

void bind_cluster(py::module_& module) {
  module.def("digest", [](const Recording& recording, const Source& source) {
    return packed_without_gil([&] {
      return screen::MergedParts{
          {jobs::digest_of(recording, {.source_bus = source, .threads = 1})}};
    });
  });
  module.def("identify_meters", [](const MeterReadings& readings) {
    return packed_without_gil([&] { return identify(readings, {.threads = 1}); });
  });
  module.def("merge", [](const std::vector<std::string>& parts) {
    return packed_without_gil([&] { return merged(parts); });
  });
  module.def("fit_region", [](const std::string& region) {
    return packed_without_gil([&] { return fitted(unpacked<topology::Region>(region)); });
  });
  module.def(
      "identify_digest", [](const std::string& bytes, const std::string& name, const Source& source,
                            const std::optional<py::function>& fit_all) {
        return packed_without_gil([&] {
          screen::Digest digest = unpacked<screen::MergedParts>(bytes).chosen();
          digest.layout.name = name;
          // Without others to share with, it runs on a worker, which has one core.
          if (!fit_all) return jobs::identify(digest, {.source_bus = source, .threads = 1});
          return jobs::identify(
              digest, {.source_bus = source, .progress = heed_signals},
              [&](std::vector<topology::Region>& regions) { fit_through(*fit_all, regions); });
        });
      });
  module.def("unpack_identification", unpacked<Identification>);
}

}  // namespace gridid
