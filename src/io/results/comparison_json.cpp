#include <nlohmann/json.hpp>

#include "base/names.hpp"
#include "gridid/compare.hpp"

namespace gridid::io {
namespace {

using Json = nlohmann::ordered_json;

Json encode(const BusPair& pair) { return {{"from", pair.from}, {"to", pair.to}}; }

Json encode(const BranchError& branch) {
  Json object = encode(branch.buses);
  object["relative_error"] = branch.relative_error;
  object["status"] = branch.status ? Json(base::name_of(*branch.status)) : Json();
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

}  // namespace gridid::io

namespace gridid {

std::string Comparison::json() const {
  const io::Json object{{"m1", m1},
                        {"m2", m2},
                        {"largest_error", largest_error},
                        {"missed", io::encode(missed)},
                        {"invented", io::encode(invented)},
                        {"branches", io::encode(branches)}};
  return object.dump(2, ' ', false, io::Json::error_handler_t::replace) + '\n';
}

}  // namespace gridid
