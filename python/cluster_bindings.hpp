#pragma once

#include <pybind11/pybind11.h>

#include <string_view>

namespace gridid {

/// A `Progress` that lets Ctrl-C through.
void heed_signals(std::string_view stage, double done);

/// The steps of `identify` that gridid/cluster.py shares out, from bytes to bytes.
void bind_cluster(pybind11::module_& module);

}  // namespace gridid
