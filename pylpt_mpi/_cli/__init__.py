"""The command line: commands, progress and exit statuses.

Start at `main`, which has `arguments` read the words and `commands` carry them out. Imports are
often inside functions here, so that a command loads only the libraries that it uses.
"""
