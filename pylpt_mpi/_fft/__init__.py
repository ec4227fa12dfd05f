"""The distributed Fourier transform of real fields in three dimensions.

Start at `transform`, which callers use. `lines` is its transpose between the ranks, and `stages`
prepares the calls of its two kinds of kernel: `columns`, along x and y, and `rows`, along z. Both
do their arithmetic in `butterflies`, from the tables of `plan`.

It is not a library's, because a library would need a pass over memory for each of padding,
derivatives, changes of precision and the packing of messages. Here they happen as a line is loaded
or stored.
"""
