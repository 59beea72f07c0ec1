#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cstdlib>
#include <fstream>
#include <limits>
#include <map>
#include <sstream>

#include "gridid/error.hpp"
#include "gridid/identify.hpp"
#include "gridid/model.hpp"
#include "gridid/output.hpp"
#include "io/text/staged_folder.hpp"

namespace gridid {
namespace {

namespace fs = std::filesystem;
using Complex = std::complex<double>;
using ::testing::HasSubstr;
using ::testing::ThrowsMessage;

Model awkward_model() {
  constexpr double infinity = std::numeric_limits<double>::infinity();
  const Complex y(1.0 / 3, -2e7 / 7);
  Eigen::Matrix2cd dense;
  dense << y, -y, -y, y + Complex(0, 1e-6);
  const std::string far = "a,\"b\".c";
  return {
      .nodes = {{"sub", 2}, {far, 2}},
      .admittance = dense.sparseView(),
      .branches = {{.from = "sub",
                    .to = far,
                    .phases = {2},
                    .kind = BranchKind::closed_switch,
                    .status = Status::unobservable,
                    .phase_ratios = {{1.0 / 3, 1e-300}},
                    .impedances = {{2, 2, {0.1, 0.25}, infinity, infinity, Status::unobservable}}}},
      .source_bus = "sub"};
}

std::string slurp(const fs::path& path) {
  std::ostringstream text;
  text << std::ifstream(path).rdbuf();
  return text.str();
}

void put(const fs::path& path, const std::string& text) { std::ofstream(path) << text; }

class ModelFiles : public ::testing::Test {
 protected:
  void SetUp() override {
    std::string pattern = ::testing::TempDir() + "gridid-XXXXXX";
    ASSERT_NE(mkdtemp(pattern.data()), nullptr);
    root_ = pattern;
  }
  void TearDown() override { fs::remove_all(root_); }

  [[nodiscard]] const fs::path& root() const { return root_; }
  [[nodiscard]] fs::path out() const { return root_ / "out"; }

  [[nodiscard]] std::map<fs::path, std::string> snapshot() const {
    std::map<fs::path, std::string> files;
    for (const auto& entry : fs::recursive_directory_iterator(root_)) {
      files[entry.path()] = entry.is_directory() ? "" : slurp(entry.path());
    }
    return files;
  }

  [[nodiscard]] Eigen::MatrixXcd read_bare(const std::string& matrix,
                                           const std::string& nodes = "a.1\nb.1\n") const {
    put(root_ / "nodes.txt", nodes);
    put(root_ / "ybus.mtx", "%%MatrixMarket matrix " + matrix);
    return read_model(root_).admittance;
  }

 private:
  fs::path root_;
};

TEST_F(ModelFiles, ReadBackExactly) {
  const Model model = awkward_model();
  write_model(model, out() / "deep" / "");
  for (const fs::path& path : {out() / "deep", out() / "deep" / "model.json"}) {
    const Model read = read_model(path);
    EXPECT_EQ(read.nodes, model.nodes);
    EXPECT_EQ(read.branches, model.branches);
    EXPECT_EQ(read.source_bus, model.source_bus);
    EXPECT_TRUE(read.admittance.toDense() == model.admittance.toDense());
  }
}

TEST_F(ModelFiles, MatrixMarketKeepsEveryDigit) {
  const Model model = awkward_model();
  write_model(model, out());
  fs::remove(out() / "model.json");
  const Model read = read_model(out());
  EXPECT_EQ(read.nodes, model.nodes);
  EXPECT_TRUE(read.admittance.toDense() == model.admittance.toDense());
}

TEST_F(ModelFiles, TablesQuoteNamesAndSpellInfinity) {
  write_model(awkward_model(), out());
  EXPECT_THAT(slurp(out() / "branches.csv"),
              HasSubstr(R"(sub,"a,""b"".c",2,switch,unobservable,1,0)"));
  EXPECT_THAT(slurp(out() / "impedances.csv"), HasSubstr(",2,2,0.1,0.25,inf,inf,unobservable\n"));
}

TEST_F(ModelFiles, JsonRecordsSettingsAndSummary) {
  Identification found{.model = awkward_model(), .summary = {}, .options = {.threads = 3}};
  found.summary.samples = 77;
  write_model(found, out());
  EXPECT_THAT(slurp(out() / "model.json"),
              ::testing::AllOf(HasSubstr(R"("threads": 3)"), HasSubstr(R"("samples": 77)")));
}

TEST_F(ModelFiles, DamagedJsonIsRefusedWithItsPlace) {
  write_model(awkward_model(), out());
  const std::string good = slurp(out() / "model.json");
  struct Damage {
    std::string before, after, message;
  };
  for (const Damage& damage : std::vector<Damage>{
           {R"("format_version": 1)", R"("format_version": 2)", "version 2 is newer"},
           {"gridid-model", "other", "not a gridid model"},
           {R"("switch")", R"("fuse")", "/branches/0/kind is 'fuse'"},
           {R"("r_ohm")", R"("r")", "/branches/0/impedances/0/r_ohm is missing"},
           {R"("phase_i": 2)", R"("phase_i": 2.5)", "from 1 to 3"},
           {R"("from": "sub")", R"("from": "x")", "a bus that has no node"},
           {"{", "[", "not valid JSON"}}) {
    std::string text = good;
    put(out() / "model.json",
        text.replace(text.find(damage.before), damage.before.size(), damage.after));
    EXPECT_THAT([&] { return read_model(out()); },
                ThrowsMessage<InputError>(HasSubstr(damage.message)));
  }
}

TEST_F(ModelFiles, ReadsTheFormsThatSciPyWrites) {
  Eigen::Matrix2cd expected;
  expected << 2, -1, -1, 0;
  for (const char* matrix : {"coordinate real general\n%\n2 2 3\n1 1 2e0\n1 2 -1\n2 1 -1\n",
                             "coordinate integer symmetric\r\n2 2 3\r\n1 1 1\r\n1 1 +1\r\n2 1 -1",
                             "array complex symmetric\n2 2\n2 0\n-1 0\n0 0\n",
                             "array real general\n2 2\n2\n-1\n-1\n0\n"}) {
    EXPECT_TRUE(read_bare(matrix) == expected) << matrix;
  }
}

TEST_F(ModelFiles, MalformedMatricesAreRefused) {
  for (const auto& fault : std::map<std::string, std::string>{
           {"coordinate pattern general\n2 2 0\n", "not supported"},
           {"coordinate real general\n3 3 0\n", "lists 2 nodes"},
           {"coordinate real general\n2 2 2\n1 1 1\n", "truncated"},
           {"coordinate real general\n2 2 0\n1 1 1\n", "more entries"},
           {"coordinate real general\n2 2 1\n0 1 1\n", "outside the matrix"},
           {"coordinate real general\n2 2 1\n1 1 1,5\n", "line 3: '1,5'"},
           {"coordinate real general\n2 2 1\n1 1 nan\n", "finite"},
           {"coordinate complex general\n2 2 1\n1 1 1\n", "expected 4 numbers"},
           {"coordinate real symmetric\n2 2 1\n1 2 1\n", "above the diagonal"}}) {
    EXPECT_THAT([&] { return read_bare(fault.first); },
                ThrowsMessage<InputError>(HasSubstr(fault.second)));
  }
}

TEST_F(ModelFiles, MalformedNodeListsAreRefused) {
  for (const auto& fault : std::map<std::string, std::string>{{"", "empty"},
                                                              {"a.1\na.1\n", "twice"},
                                                              {"a.1\nb.4\n", "line 2: 'b.4'"},
                                                              {"caf\xE9.1\nb.1\n", "UTF-8"}}) {
    EXPECT_THAT([&] { return read_bare("coordinate real general\n2 2 0\n", fault.first); },
                ThrowsMessage<InputError>(HasSubstr(fault.second)));
  }
}

TEST_F(ModelFiles, RewritingKeepsOtherFiles) {
  Model model = awkward_model();
  write_model(model, out());
  put(out() / "notes.txt", "mine");
  model.branches.clear();
  write_model(model, out());
  EXPECT_TRUE(read_model(out()).branches.empty());
  EXPECT_EQ(slurp(out() / "notes.txt"), "mine");
  EXPECT_EQ(snapshot().size(), 7U);
}

TEST_F(ModelFiles, ForeignFilesOfTheSameNameAreNotReplaced) {
  for (const char* name : {"branches.csv", "model.json"}) {
    put(root() / name, "{}");
    const auto before = snapshot();
    EXPECT_THAT([&] { check_result_folder(root()); }, ThrowsMessage<OutputError>(HasSubstr(name)));
    EXPECT_THAT([&] { write_model(awkward_model(), root()); },
                ThrowsMessage<OutputError>(HasSubstr(name)));
    EXPECT_EQ(snapshot(), before);
  }
}

TEST_F(ModelFiles, CheckingLeavesNothingBehind) {
  check_result_folder(out() / "deep");
  EXPECT_TRUE(fs::is_empty(root()));
}

TEST_F(ModelFiles, AnAsymmetricMatrixIsNotWrittenAsSymmetric) {
  Model model = awkward_model();
  model.admittance.coeffRef(0, 1) *= 2;
  EXPECT_THAT([&] { write_model(model, out()); },
              ThrowsMessage<OutputError>(HasSubstr("symmetric")));
  EXPECT_TRUE(fs::is_empty(root()));
}

TEST_F(ModelFiles, AFailureHalfwayRestoresTheFolder) {
  put(root() / "old", "before");
  fs::create_directory(root() / "blocked");
  const auto before = snapshot();
  const auto write = [&] {
    io::StagedFolder staged(root());
    for (const char* name : {"old", "fresh", "blocked"}) {
      staged.add(name, "after");
    }
    staged.commit();
  };
  EXPECT_THAT(write, ::testing::Throws<std::system_error>());
  EXPECT_EQ(snapshot(), before);
}

}  // namespace
}  // namespace gridid
