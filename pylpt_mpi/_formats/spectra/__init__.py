"""Tables of the linear spectrum, as CAMB, CLASS and people write them. Start at `reader`."""
