# Stops with one message that names every missing library, where find_package would name the first.
set(needed
  libeigen3-dev eigen3/Eigen/Core
  liblapacke-dev lapacke.h
  libcli11-dev CLI/CLI.hpp
  libfmt-dev fmt/format.h
  nlohmann-json3-dev nlohmann/json.hpp
  libfast-float-dev fast_float/fast_float.h
  zlib1g-dev zlib.h
  libzip-dev zip.h
  libpugixml-dev pugixml.hpp
  libasio-dev asio.hpp
  libpcap-dev pcap.h
  libtomlplusplus-dev toml++/toml.h
  libmatio-dev matio.h
  libhowardhinnant-date-dev date/tz.h)
if(GRIDID_PYTHON)
  list(APPEND needed libcereal-dev cereal/cereal.hpp)
endif()
if(GRIDID_BUILD_TESTS)
  list(APPEND needed libgtest-dev gtest/gtest.h libgmock-dev gmock/gmock.h)
endif()

set(missing)
while(needed)
  list(POP_FRONT needed package header)
  unset(found)
  find_path(found ${header} NO_CACHE)
  if(NOT found)
    list(APPEND missing ${package})
  endif()
endwhile()
find_library(GRIDID_OPENBLAS_LIBRARY openblas PATH_SUFFIXES openblas-openmp)
if(NOT GRIDID_OPENBLAS_LIBRARY)
  list(APPEND missing libopenblas-openmp-dev)
endif()
if(GRIDID_PYTHON)
  find_package(Python 3.10 QUIET COMPONENTS Interpreter Development.Module)
  if(NOT Python_Development.Module_FOUND)
    list(APPEND missing python3-dev)
  endif()
endif()

if(missing)
  list(JOIN missing " " packages)
  message(FATAL_ERROR "gridid needs libraries that are not installed. On Debian or Ubuntu, run\n"
                      "  sudo apt-get install ${packages}\n"
                      "Elsewhere, install their equivalents, and name the place in CMAKE_PREFIX_PATH.")
endif()
