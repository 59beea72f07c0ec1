#include <gmock/gmock.h>
#include <unistd.h>
#include <zlib.h>

#include <cmath>
#include <filesystem>
#include <fstream>
#include <string>

#include "base/timestamp.hpp"
#include "gridid/error.hpp"
#include "recording/compressed.hpp"
#include "recording/sample_source.hpp"

namespace gridid {
namespace {

namespace fs = std::filesystem;
using Complex = std::complex<double>;
using ::testing::HasSubstr;

std::string with_header(const std::string& rows) {
  return "time,a.1.v_re,a.1.v_im,a.1.i_re,a.1.i_im\n" + rows;
}

std::string good_rows(int count) {
  std::string rows;
  for (int k = 0; k < count; ++k) {
    rows += "0," + std::to_string(std::sin(k)) + ",2," + std::to_string(std::cos(k)) + ",4\n";
  }
  return rows;
}

class RecordingCsv : public ::testing::Test {
 protected:
  void TearDown() override { fs::remove(path); }

  void write(const std::string& text) const { std::ofstream(path, std::ios::binary) << text; }

  void write_gzip(const std::string& text) const {
    gzFile file = gzopen(path.c_str(), "wb");
    gzputs(file, text.c_str());
    gzclose(file);
  }

  [[nodiscard]] recording::SampleBlock first_block() const {
    const Recording recording = read_recording(path);
    return recording.source().open()->next().value().decode();
  }

  [[nodiscard]] recording::CompressedRecording read() const {
    return recording::compress(read_recording(path), 4, {});
  }

  [[nodiscard]] std::string refusal() const {
    try {
      (void)read();
    } catch (const InputError& error) {
      EXPECT_THAT(error.what(), ::testing::StartsWith(path.string()));
      return error.what();
    }
    return "accepted";
  }

  fs::path path = fs::temp_directory_path() / ("gridid-recording-" + std::to_string(getpid()));
};

TEST_F(RecordingCsv, ReadsBothFormsInAnyOrder) {
  write(
      "x.y.2.i_deg,b.1.v_im,time,x.y.2.v_re,note,x.y.2.i_mag,b.1.v_re,x.y.2.v_im\n"
      "90,2,1970-01-02T00:00:00Z,3,\"one, two\",5,1,4\n");
  EXPECT_EQ(read_recording(path).nodes(), (std::vector<Node>{{"x.y", 2}, {"b", 1}}));
  const recording::SampleBlock block = first_block();
  ASSERT_EQ(block.values.size(), 3);
  EXPECT_EQ(block.times(0), 86400);
  EXPECT_EQ(block.values(0, 0), Complex(3, 4));
  EXPECT_EQ(block.values(0, 1), Complex(1, 2));
  EXPECT_LT(std::abs(block.values(0, 2) - Complex(0, 5)), 1e-15);
}

TEST_F(RecordingCsv, ReadsFilesAsSpreadsheetsAndPeopleSaveThem) {
  for (const std::string& text :
       std::vector<std::string>{"\xEF\xBB\xBF" + with_header("0,1.5,2,3,4\r\n"),
                                "\n" + with_header("\n \r\n0, 1.5 ,\"2\", \" 3\" ,+4e0\n,,,,\n\n"),
                                "\"Time\"; a.1.V_RE ;a.1.v_im;a.1.i_re;a.1.i_im\r\n0;1.5;2;3;4\r\n",
                                "a.1.v_re\ta.1.v_im\ta.1.i_re\ta.1.i_im\n1.5\t2\t3\t4\n"}) {
    write(text);
    const recording::SampleBlock block = first_block();
    ASSERT_EQ(block.values.size(), 2) << text;
    EXPECT_EQ(block.values(0, 0), Complex(1.5, 2)) << text;
    EXPECT_EQ(block.values(0, 1), Complex(3, 4)) << text;
  }
}

TEST_F(RecordingCsv, CountsRowsWithMissingValues) {
  write(with_header("0,,2,3,4\n0,1,NaN,3,5\n0,1,2,NA,4\n0,1,3,3,\n" + good_rows(3)));
  const recording::CompressedRecording found = read();
  EXPECT_EQ(found.samples, 3U);
  EXPECT_EQ(found.skipped_samples, 4U);
}

TEST_F(RecordingCsv, GzipReadsLikePlainText) {
  const std::string text = with_header(good_rows(30000));
  write(text);
  const recording::CompressedRecording plain = read();
  EXPECT_EQ(plain.samples, 30000U);
  write_gzip(text);
  EXPECT_TRUE(read().voltages == plain.voltages);
}

TEST_F(RecordingCsv, RefusesTruncatedGzip) {
  write_gzip(with_header(good_rows(3000)));
  const auto whole = fs::file_size(path);
  for (const auto size : {whole - 1, whole / 2, whole / 1000}) {
    fs::resize_file(path, size);
    EXPECT_THAT(refusal(), HasSubstr("truncated")) << size;
  }
}

TEST_F(RecordingCsv, ReportsTheFirstOfManyFaults) {
  std::string rows = good_rows(1000);
  for (int k = 0; k < 3000; ++k) rows += "0,1,x,3,4\n";
  write(with_header(rows));
  EXPECT_THAT(refusal(), HasSubstr("line 1002, column 3 (a.1.v_im): 'x' is not a number"));
}

TEST_F(RecordingCsv, NamesTheCauseOfEachRefusal) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"", "empty"},
      {"time,a.1.v_re,a.1", "truncated"},
      {with_header(""), "no samples"},
      {with_header("0,1,2,3,4\n0,1,2,3"), "line 3: 4 cells"},
      {with_header("0,1,2\n"), "line 2: 3 cells, but the header has 5"},
      {with_header("0,1,2,3,4,5\n"), "6 cells"},
      {with_header("0,1.5x,2,3,4\n"), "'1.5x' is not a number"},
      {with_header("0,1.5V,2,3,4\n0,1.5A,2,3,4\n"), "'1.5A' is not in V"},
      {with_header("0,\"1,5\",2.5,3,4\n"), "--decimal"},
      {with_header("0,1,2,3,4\nTotal,1,2,3,4\n"), "'Total' is not a time"},
      {with_header("0,1,-inf,3,4\n"), "infinite"},
      {with_header("0,1,1e999,3,4\n"), "infinite"},
      {with_header("0,1,9.9e37,3,4\n"), "too large"},
      {with_header("0,1,2,,\n"), "a.1.i_re"},
      {with_header("0,1,2,0,0\n"), "no currents"},
      {"a.1.v_re,a.1.v_im\n1,2\n", "no currents"},
      {"a.1.v_re,a.1.v_im,a.1.i_im\n", "half of a phasor's pair. Add the column a.1.i_re"},
      {"a.1.v_re,a.1.v_im,a.1.v_re\n", "duplicate of column 1"},
      {"a.1.v_re,a.1.v_im,b.1.i_re,b.1.i_im\n", "b.1 has a current but no voltage"},
      {"a.1.v_mag,a.1.i_mag\n", "without its angle"},
      {"a.1.v_re,a.1.v_im,a.1.v_mag,a.1.v_deg\n", "Keep one"},
      {"a.1.v_mag,a.1.v_deg,a.1.i_re,a.1.i_im\n-1,90,1,1\n", "negative"},
      {"a.1.v_re,a.1.v_im,a.1.i_r,a.1.i_j\n", "mistyped"},
      {"a.1.v_re (furlongs),a.1.v_im\n", "unknown unit"},
      {"a.4.v_re,a.4.v_im\n", "mistyped"},
      {"1,2,3\n", "no phasor columns"},
      {"\xFF\xFEt,\n", "UTF-16"},
  };
  for (const auto& [text, cause] : cases) {
    write(text);
    EXPECT_THAT(refusal(), HasSubstr(cause)) << text;
  }
}

TEST_F(RecordingCsv, RefusesWhatIsNoFile) {
  EXPECT_THAT(refusal(), HasSubstr("cannot be opened"));
  fs::create_directory(path);
  EXPECT_THAT(refusal(), HasSubstr("folder"));
}

TEST(Timestamp, ReadsIsoAndSecondsButGuessesNothing) {
  EXPECT_EQ(parse_timestamp("2026-01-01T00:00:00Z"), 1767225600);
  EXPECT_EQ(parse_timestamp("2026-01-01 01:30:00.25+01:30"), 1767225600.25);
  EXPECT_EQ(parse_timestamp("1767225600.5"), 1767225600.5);
  for (const char* text : {"", "01/02/2026", "2026-02-30T00:00:00Z", "2026-01-01T00:00:00 PST"}) {
    EXPECT_EQ(parse_timestamp(text), std::nullopt) << text;
  }
}

}  // namespace
}  // namespace gridid
