#pragma once

#include "formats/run_record.hpp"
#include "gridid/identify.hpp"
#include "gridid/update.hpp"

// The `summary` of model.json.
namespace gridid {

[[nodiscard]] Json encode_summary(const Identification& found);
[[nodiscard]] Json encode_summary(const Update& found);

}  // namespace gridid
