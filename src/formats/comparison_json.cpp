#include <nlohmann/json.hpp>

#include "gridid/compare.hpp"
#include "model/names.hpp"

namespace gridid {
namespace {

using Json = nlohmann::ordered_json;

Json encode(const BusPair& pair) { return {{"from", pair.from}, {"to", pair.to}}; }

Json encode(const BranchError& branch) {
  Json object = encode(branch.buses);
  object["relative_error"] = branch.relative_error;
  object["status"] = branch.status ? Json(name_of(*branch.status)) : Json();
  return object;
}

template <class Item>
Json encode(const std::vector<Item>& items) {
  Json array = Json::array();
  for (const Item& item : items) {
    array.push_back(encode(item));
  }
  return array;
}

}  // namespace

std::string Comparison::json() const {
  const Json object{{"m1", m1},
                    {"m2", m2},
                    {"largest_error", largest_error},
                    {"missed", encode(missed)},
                    {"invented", encode(invented)},
                    {"branches", encode(branches)}};
  return object.dump(2, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace gridid
