"""Values of a field between its grid points, to a given accuracy: a type-2 non-uniform FFT.

`stencil` chooses the kernel for a field's spectrum. Then `interpolant.Interpolant` holds up to
eight fields, to be asked many times or for their derivatives. `lean_interpolation.interpolate` does
one field or vector once, in about half the memory.
"""
