"""Haloes of any particles: friends-of-friends groups, and the spheres about their centres.

Start reading at `catalogue.found_in`. Every sum is exact or has a fixed order, so a catalogue is
the same to the last bit on any ranks and threads.
"""
