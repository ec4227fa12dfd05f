"""How kernels are compiled, cached and called, and the vector registers that they compute with."""
