# Defines gridid::zip. Debian's own package file for libzip also demands its command-line tools.
if(NOT TARGET gridid::zip)
  find_library(GRIDID_ZIP_LIBRARY zip REQUIRED)
  find_path(GRIDID_ZIP_INCLUDE_DIR zip.h REQUIRED)
  add_library(gridid::zip INTERFACE IMPORTED)
  target_include_directories(gridid::zip INTERFACE ${GRIDID_ZIP_INCLUDE_DIR})
  target_link_libraries(gridid::zip INTERFACE ${GRIDID_ZIP_LIBRARY})
endif()
