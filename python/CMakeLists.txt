find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(COMMAND ${Python_EXECUTABLE} -m pybind11 --cmakedir OUTPUT_VARIABLE pybind11_hint
                OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(pybind11 CONFIG REQUIRED HINTS ${pybind11_hint})
find_package(cereal REQUIRED)

pybind11_add_module(_core NO_EXTRAS bindings.cpp cluster_bindings.cpp)
target_include_directories(_core PRIVATE ${PROJECT_SOURCE_DIR}/src)
target_compile_definitions(_core PRIVATE EIGEN_DONT_PARALLELIZE)
# The time goes into compiling the bindings, not into running them.
target_compile_options(_core PRIVATE -O1)
target_link_libraries(_core PRIVATE gridid cereal::cereal fmt::fmt nlohmann_json::nlohmann_json)

if(SKBUILD)
  install(TARGETS _core DESTINATION gridid COMPONENT python)
  install(TARGETS gridid_cli DESTINATION ${SKBUILD_SCRIPTS_DIR} COMPONENT python)
else()
  # With PYTHONPATH=build/python, the package runs from the sources.
  set(package ${CMAKE_CURRENT_BINARY_DIR}/gridid)
  set_target_properties(_core PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${package})
  file(MAKE_DIRECTORY ${package})
  file(GLOB modules CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/gridid gridid/*.py)
  foreach(module IN LISTS modules)
    file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/gridid/${module} ${package}/${module} SYMBOLIC)
  endforeach()
endif()
