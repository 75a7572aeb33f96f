cmake_minimum_required(VERSION 3.16)
project(ground CXX)

find_path(ONNXRUNTIME_INCLUDE onnxruntime_cxx_api.h PATH_SUFFIXES onnxruntime onnxruntime/core/session)
find_library(ONNXRUNTIME_LIBRARY onnxruntime)

add_executable(ground ground.cpp)
target_compile_features(ground PRIVATE cxx_std_17)
target_include_directories(ground PRIVATE ${ONNXRUNTIME_INCLUDE})
target_link_libraries(ground PRIVATE ${ONNXRUNTIME_LIBRARY})

# conda-forge's build needs the newer C++ runtime that lies beside it.
get_filename_component(ONNXRUNTIME_FOLDER ${ONNXRUNTIME_LIBRARY} DIRECTORY)
target_link_directories(ground PRIVATE ${ONNXRUNTIME_FOLDER})
