"""How kernels are compiled, cached and called, and the vector type that they compute with.

To write a kernel, read `kernel` and `lanes`. The rest is the way from its source to a call:

    Python --compiler--> machine code --cache--> a file --linker--> a function in this process

Where that way cannot be used, `fallback` says why, and `jit` runs the kernel through plain Numba.
The sources of this package are in every kernel's key, so any edit here recompiles them all.
"""
