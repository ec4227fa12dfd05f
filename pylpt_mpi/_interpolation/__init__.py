"""Values of a field between its grid points, to a named accuracy."""
