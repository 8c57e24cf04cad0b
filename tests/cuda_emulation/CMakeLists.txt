# Builds the CUDA back end's own source as the host module `_emulated`, against include/.
cmake_minimum_required(VERSION 3.24)
project(cuda_emulation LANGUAGES CXX)
set(CMAKE_CXX_STANDARD 17)
option(SANITIZE "Build with AddressSanitizer" OFF)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
                OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(nanobind CONFIG REQUIRED)

set(ext ${CMAKE_CURRENT_SOURCE_DIR}/../../mccli/ext)
file(GLOB kernels CONFIGURE_DEPENDS ${ext}/cuda/*.cu)
set_source_files_properties(${kernels} PROPERTIES LANGUAGE CXX COMPILE_OPTIONS -xc++)
nanobind_add_module(_emulated NOSTRIP module.cpp emulator.cpp ${ext}/bindings/operations.cpp ${kernels})
target_include_directories(_emulated PRIVATE include ${ext})
target_compile_options(_emulated PRIVATE -O1 -Wall -Wno-unknown-pragmas -ffp-contract=off)
if(SANITIZE)
  target_compile_options(_emulated PRIVATE -g -fsanitize=address -fno-omit-frame-pointer)
  target_link_options(_emulated PRIVATE -fsanitize=address)
endif()
