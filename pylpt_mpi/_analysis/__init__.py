"""The estimators of the statistics, which work on a box's modes however they were made.

`fields` gives the modes of any source. `spectra`, `redshift_space`, `bispectrum`, `radial` and
`one_point` measure them, and give every rank the same result. The public functions in `_api` check
the arguments and make the tables.
"""
