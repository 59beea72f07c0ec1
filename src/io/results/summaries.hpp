#pragma once

#include "gridid/identify.hpp"
#include "gridid/update.hpp"
#include "io/results/run_record.hpp"

// The `summary` of model.json.
namespace gridid::io {

[[nodiscard]] Json encode_summary(const Identification& found);
[[nodiscard]] Json encode_summary(const Update& found);

}  // namespace gridid::io
