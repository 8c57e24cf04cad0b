# Builds the CPU back end without Python, as the program `answers`, for a cross-compiler.
cmake_minimum_required(VERSION 3.24)
project(portable LANGUAGES CXX)
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

include(../../mccli/ext/cpu/core.cmake)
add_executable(answers answers.cpp)
add_cpu_core(answers)
target_link_options(answers PRIVATE -static)
