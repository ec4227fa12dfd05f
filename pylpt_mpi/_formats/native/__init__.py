"""This program's own files: snapshots, checkpoints, summaries and statistics."""
