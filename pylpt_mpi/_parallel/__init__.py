"""Ranks, threads, blocks, ghost cells and collective writes. It knows no physics.

Start at `world.World`. This is the only package that imports mpi4py, and it does so only once there
is more than one rank.
"""
