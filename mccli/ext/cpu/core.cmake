# add_cpu_core(TARGET) gives a target the CPU back end, which needs nothing of Python.
function(add_cpu_core target)
  set(cpu ${CMAKE_CURRENT_FUNCTION_LIST_DIR})
  if(MSVC)
    message(FATAL_ERROR "The kernels need GCC's vector types: build with clang or MinGW, and Ninja")
  endif()

  file(GLOB sources CONFIGURE_DEPENDS ${cpu}/*.cpp)
  target_sources(${target} PRIVATE ${sources})
  target_include_directories(${target} PRIVATE ${cpu}/..)
  # Without fused multiply-adds, Poisson sampling picks the same points on every processor.
  target_compile_options(${target} PRIVATE -Wall -ffp-contract=off -fno-math-errno -fno-trapping-math)

  # Beside the OpenMP that torch brings on these systems, a second one can abort the process.
  if(NOT APPLE AND NOT WIN32)
    find_package(OpenMP COMPONENTS CXX)
  endif()
  if(OpenMP_CXX_FOUND)
    target_link_libraries(${target} PRIVATE OpenMP::OpenMP_CXX)
  else()
    find_package(Threads REQUIRED)
    target_link_libraries(${target} PRIVATE Threads::Threads)
    target_compile_options(${target} PRIVATE -fopenmp-simd)
  endif()

  set(instruction_sets baseline)
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
    list(APPEND instruction_sets avx2 avx512)
    set(avx2_flags -mavx2 -mfma)
    if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
      # It spills wide vectors to a stack that Windows aligns to only 16 bytes.
      list(APPEND avx2_flags -Wa,-muse-unaligned-vector-move)
    endif()
    set(avx512_flags ${avx2_flags} -mavx512f -mavx512vl -mavx512dq)
    target_compile_definitions(${target} PRIVATE MCCLI_X86)
  endif()
  foreach(name IN LISTS instruction_sets)
    add_library(kernels_${name} OBJECT ${cpu}/kernels/table.cpp)
    target_include_directories(kernels_${name} PRIVATE ${cpu}/..)
    target_compile_definitions(kernels_${name} PRIVATE MCCLI_SET=${name})
    target_compile_options(kernels_${name} PRIVATE -O2 -Wall -ffp-contract=fast ${${name}_flags})
    target_link_libraries(${target} PRIVATE kernels_${name})
  endforeach()

  if(MINGW)
    target_link_options(${target} PRIVATE -static)  # users lack MinGW's own libraries
  endif()
endfunction()
