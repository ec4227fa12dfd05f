"""Past the first caustic: a particle mesh takes the flow over from the series."""
