"""The particle mesh's errors, and its choices: hand-over, particles, mesh and steps."""
