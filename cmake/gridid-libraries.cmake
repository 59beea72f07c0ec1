# Defines gridid::zip, gridid::pcap and gridid::matio. Debian's own package file for libzip also
# demands its command-line tools, and the others have none.
foreach(library zip pcap matio)
  if(NOT TARGET gridid::${library})
    find_library(GRIDID_${library}_LIBRARY ${library} REQUIRED)
    find_path(GRIDID_${library}_INCLUDE_DIR ${library}.h REQUIRED)
    add_library(gridid::${library} INTERFACE IMPORTED)
    target_include_directories(gridid::${library} INTERFACE ${GRIDID_${library}_INCLUDE_DIR})
    target_link_libraries(gridid::${library} INTERFACE ${GRIDID_${library}_LIBRARY})
  endif()
endforeach()
