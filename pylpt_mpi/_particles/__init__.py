"""Particles: their container, their streams, their ranks, and their mass on a grid."""
