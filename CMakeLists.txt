cmake_minimum_required(VERSION 3.22)
project(gridid VERSION 0.1.0 LANGUAGES CXX
        DESCRIPTION "Identify a distribution grid from phasor recordings")

option(GRIDID_BUILD_TESTS "Build the unit tests" ${PROJECT_IS_TOP_LEVEL})
option(GRIDID_PYTHON "Build the Python module" OFF)
option(GRIDID_UNITY "Compile each folder as one unit: far quicker from scratch, slower to edit" ON)
option(GRIDID_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)

include(CheckCXXCompilerFlag)
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(CMAKE_CXX_EXTENSIONS OFF)
if(PROJECT_IS_TOP_LEVEL)
  if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
  endif()
  # The heavy arithmetic is in the BLAS, so -O3 would cost a third more to compile and gain nothing.
  string(REPLACE -O3 -O2 CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")
  find_program(CCACHE_PROGRAM ccache)
  if(CCACHE_PROGRAM AND NOT CMAKE_CXX_COMPILER_LAUNCHER)
    set(CMAKE_CXX_COMPILER_LAUNCHER ${CCACHE_PROGRAM})
  endif()
endif()

include(cmake/require-libraries.cmake)
find_package(Eigen3 3.4 REQUIRED NO_MODULE)
find_package(OpenMP REQUIRED COMPONENTS CXX)
find_package(ZLIB REQUIRED)
find_package(fmt REQUIRED)
find_package(date REQUIRED)
find_package(pugixml REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(CLI11 REQUIRED)
find_path(FAST_FLOAT_INCLUDE_DIR fast_float/fast_float.h REQUIRED)
find_path(TOMLPLUSPLUS_INCLUDE_DIR toml++/toml.h REQUIRED)
find_path(ASIO_INCLUDE_DIR asio.hpp REQUIRED)
include(cmake/gridid-lapack.cmake)
include(cmake/gridid-libraries.cmake)
include(cmake/report-page.cmake)
include(cmake/unity.cmake)

add_compile_options(-Wall -Wextra)
add_compile_definitions(GRIDID_VERSION="${PROJECT_VERSION}")
# Without this, every complex product checks for NaN and cannot be vectorised.
check_cxx_compiler_flag(-fcx-limited-range GRIDID_HAS_CX_LIMITED_RANGE)
if(GRIDID_HAS_CX_LIMITED_RANGE)
  add_compile_options(-fcx-limited-range)
endif()
if(GRIDID_SANITIZE)
  # Checks on every pointer double the time to compile Eigen, and ASan catches most of theirs.
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all
                      -fno-sanitize=null,alignment,vptr,object-size,pointer-overflow
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=address,undefined)
endif()

# What the private headers under src/ need, for the targets that may include them.
set(GRIDID_PRIVATE_LIBRARIES fmt::fmt OpenMP::OpenMP_CXX ZLIB::ZLIB gridid::lapack gridid::zip
                             gridid::pcap gridid::matio pugixml::pugixml ${CMAKE_DL_LIBS})

file(GLOB_RECURSE library_sources CONFIGURE_DEPENDS src/*.cpp)
add_library(gridid STATIC ${library_sources} ${report_page})
add_library(gridid::gridid ALIAS gridid)
compile_by_folder(gridid ${library_sources})
set_target_properties(gridid PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_compile_features(gridid PUBLIC cxx_std_20)
target_include_directories(gridid
  PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
         $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>
  PRIVATE src)
target_include_directories(gridid SYSTEM PRIVATE ${FAST_FLOAT_INCLUDE_DIR} ${TOMLPLUSPLUS_INCLUDE_DIR}
                                                 ${ASIO_INCLUDE_DIR})
# Only one file reads time zones, from the system's own tables.
set_source_files_properties(src/io/text/calendar.cpp PROPERTIES COMPILE_DEFINITIONS
                            "$<TARGET_PROPERTY:date::date-tz,INTERFACE_COMPILE_DEFINITIONS>")
# Eigen's own threads would make the rounding of a product depend on their number.
target_compile_definitions(gridid PRIVATE EIGEN_DONT_PARALLELIZE)
target_link_libraries(gridid
  PUBLIC Eigen3::Eigen
  PRIVATE ${GRIDID_PRIVATE_LIBRARIES} $<LINK_ONLY:date::date-tz> $<BUILD_INTERFACE:nlohmann_json::nlohmann_json>)

file(GLOB_RECURSE app_sources CONFIGURE_DEPENDS app/*.cpp)
add_executable(gridid_cli ${app_sources})
compile_by_folder(gridid_cli ${app_sources})
set_target_properties(gridid_cli PROPERTIES OUTPUT_NAME gridid)
target_link_libraries(gridid_cli PRIVATE gridid CLI11::CLI11 fmt::fmt nlohmann_json::nlohmann_json)

if(GRIDID_PYTHON)
  add_subdirectory(python)
endif()

if(GRIDID_BUILD_TESTS)
  enable_testing()
  find_package(GTest REQUIRED)
  include(GoogleTest)
  file(GLOB_RECURSE test_sources CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR} tests/*.cpp)
  list(FILTER test_sources EXCLUDE REGEX "^tests/package/")
  add_executable(gridid_tests ${test_sources})
  compile_by_folder(gridid_tests ${test_sources})
  target_include_directories(gridid_tests PRIVATE src tests)
  target_compile_definitions(gridid_tests
    PRIVATE EIGEN_DONT_PARALLELIZE GRIDID_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
  # The time goes into compiling the tests, not into running their own code.
  target_compile_options(gridid_tests PRIVATE -O1)
  target_link_libraries(gridid_tests
    PRIVATE gridid ${GRIDID_PRIVATE_LIBRARIES} nlohmann_json::nlohmann_json GTest::gmock
            GTest::gtest_main)
  gtest_discover_tests(gridid_tests DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60)
endif()

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/gridid)
install(TARGETS gridid EXPORT gridid-targets)
install(TARGETS gridid_cli)
install(DIRECTORY include/gridid TYPE INCLUDE)
install(EXPORT gridid-targets NAMESPACE gridid:: DESTINATION ${package_dir})
write_basic_package_version_file(gridid-config-version.cmake COMPATIBILITY SameMinorVersion)
install(FILES cmake/gridid-config.cmake cmake/gridid-lapack.cmake cmake/gridid-libraries.cmake
              ${PROJECT_BINARY_DIR}/gridid-config-version.cmake
        DESTINATION ${package_dir})

set(CPACK_GENERATOR DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_MAINTAINER "The gridid project")
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS tzdata)
# What a program needs to link the library.
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "libeigen3-dev, libopenblas-openmp-dev, liblapacke-dev, libfmt-dev, \
zlib1g-dev, libzip-dev, libpugixml-dev, libpcap-dev, libmatio-dev, libhowardhinnant-date-dev")
include(CPack)
