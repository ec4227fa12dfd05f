"""A configured run: all that stands between a TOML file and the driver of the evolution.

Start at `runner`. It reads a `config`, checks its `inputs` and its `sizing`, and claims a
`directory`. It then takes the steps, with outputs, checkpoints and a summary. `dry_run` serves
`pylpt plan`. `alarm` and `uncaught` end all ranks when one fails.
"""
