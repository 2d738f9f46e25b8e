# cmake -B build -DCMAKE_PREFIX_PATH=<the exported folder> && cmake --build build && build/example
cmake_minimum_required(VERSION 3.13)
project(example C)

find_package(qpnorm REQUIRED)
add_executable(example example.c)
target_link_libraries(example PRIVATE qpnorm::qpnorm)
