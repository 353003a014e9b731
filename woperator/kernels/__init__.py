"""How kernels are compiled and cached, and the machine operations that numba lacks.

A *kernel* is a function that numba compiles. An *intrinsic* is an operation that only kernels can
call, and that is written as LLVM instructions. numba calls the function under ``@intrinsic`` with
its typing context (here ``_``) and the *types* of the arguments. That function returns the
signature, spelled ``result_type(*argument_types)``, and a function ``emit``, which gets the LLVM
*values* of the arguments in ``args`` and writes the instructions with ``builder``. The docstring of
an intrinsic says what a kernel that calls it gets.
"""
