# Defines gridid::lapack: LAPACKE over OpenBLAS. Shared by the build and the installed package.
if(NOT TARGET gridid::lapack)
  # Debian installs the threading variants side by side. The OpenMP one shares gridid's threads.
  find_library(GRIDID_OPENBLAS_LIBRARY openblas PATH_SUFFIXES openblas-openmp REQUIRED)
  find_library(GRIDID_LAPACKE_LIBRARY lapacke REQUIRED)
  add_library(gridid::lapack INTERFACE IMPORTED)
  target_link_libraries(gridid::lapack
    INTERFACE ${GRIDID_LAPACKE_LIBRARY} ${GRIDID_OPENBLAS_LIBRARY})
endif()
