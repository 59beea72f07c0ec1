# Defines gridid::pcap. libpcap ships no package file.
if(NOT TARGET gridid::pcap)
  find_library(GRIDID_PCAP_LIBRARY pcap REQUIRED)
  find_path(GRIDID_PCAP_INCLUDE_DIR pcap/pcap.h REQUIRED)
  add_library(gridid::pcap INTERFACE IMPORTED)
  target_include_directories(gridid::pcap INTERFACE ${GRIDID_PCAP_INCLUDE_DIR})
  target_link_libraries(gridid::pcap INTERFACE ${GRIDID_PCAP_LIBRARY})
endif()
