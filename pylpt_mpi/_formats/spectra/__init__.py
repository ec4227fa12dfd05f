"""Tables of power spectra and transfer functions."""
