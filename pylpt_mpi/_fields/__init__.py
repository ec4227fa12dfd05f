"""The periodic box, and what is done with fields on it: calculus, resampling and resolution."""
