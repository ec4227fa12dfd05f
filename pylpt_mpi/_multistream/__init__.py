"""Past the first caustic: a particle mesh takes the flow over from the series.

`series_phase` leads up to the hand-over, and `stepper` goes on from it. In each step, `substeps`
moves the particles under the sum of the `forces`, with the coefficients of one of the
`integrators`.
"""
