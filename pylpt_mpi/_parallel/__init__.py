"""Ranks, blocks, distributed transforms, ghosts and collective writes. Knows no physics."""
