# A user's project. `make test` builds it against the installed package.
cmake_minimum_required(VERSION 3.22)
project(gridid_consumer LANGUAGES CXX)

find_package(gridid 0.1 REQUIRED)
add_executable(consumer consumer.cpp)
target_link_libraries(consumer PRIVATE gridid::gridid)
