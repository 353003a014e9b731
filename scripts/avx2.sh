# Source this before a benchmark to keep woperator, PyTorch and OpenCV from using AVX-512.
export NUMBA_CPU_NAME=haswell
export NUMBA_CPU_FEATURES=+avx2,+avx,+fma,+bmi,+bmi2,+popcnt,+lzcnt,+sse4.2,+sse4.1,+ssse3,+sse3,+sse2,+f16c,+movbe
export ATEN_CPU_CAPABILITY=avx2 ONEDNN_MAX_CPU_ISA=AVX2 OPENCV_CPU_DISABLE=AVX512-SKX
