cmake_minimum_required(VERSION 3.13)
set(CMAKE_BUILD_TYPE Release CACHE STRING "deal.II's debug library is far slower")
find_package(deal.II 9.4 REQUIRED HINTS ${DEAL_II_DIR} $ENV{DEAL_II_DIR})
deal_ii_initialize_cached_variables()
project(cylinder CXX)
set(CMAKE_CXX_STANDARD 17)

# The time loop sees no deal.II header, so it is free to use other vector instructions than
# the library was built with.
add_library(time_loop OBJECT simulation.cc)
target_compile_options(time_loop PRIVATE -O3 -ffp-contract=fast -Wall -Wextra -Wno-psabi)

option(NATIVE "Use every instruction of the processor that builds" ON)
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag(-march=native HAS_MARCH_NATIVE)
if(NATIVE AND HAS_MARCH_NATIVE)
  target_compile_options(time_loop PRIVATE -march=native)
endif()

add_executable(cylinder main.cc settings.cc mesh.cc assembly.cc inflow.cc history.cc
                        $<TARGET_OBJECTS:time_loop>)
deal_ii_setup_target(cylinder RELEASE)
