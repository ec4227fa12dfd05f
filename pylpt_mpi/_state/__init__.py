"""What a run starts from, and what it gives at an output."""
