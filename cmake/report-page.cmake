# Puts the report's page, style and scripts into one string of C++, and names that file report_page.
set(report_folder ${PROJECT_SOURCE_DIR}/src/io/results/report)
set(report_scripts elements.js verdict.js diagram.js charts.js tables.js meters.js main.js)
file(READ ${report_folder}/style.css STYLE)
set(SCRIPTS "")
foreach(script IN LISTS report_scripts)
  file(READ ${report_folder}/${script} text)
  string(APPEND SCRIPTS "${text}")
endforeach()
file(READ ${report_folder}/page.html page)
string(CONFIGURE "${page}" PAGE @ONLY)
set(report_page ${PROJECT_BINARY_DIR}/report_page.cpp)
file(CONFIGURE OUTPUT ${report_page} @ONLY CONTENT [[
#include <string_view>
namespace gridid::io {
extern const std::string_view kReportPage;
const std::string_view kReportPage = R"page(@PAGE@)page";
}
]])
file(GLOB report_files ${report_folder}/*.js ${report_folder}/*.css ${report_folder}/*.html)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${report_files})
