"""Particles: their container, their streams, their domains, their trees, and their mass on a mesh.

Start at `container`. Everything else here takes and gives its `Particles`.
"""
