"""Where a run starts: a fluid or a growing mode, from a spectrum, arrays or a set-up.

Begin with `starts`, which makes a start from a spectrum or from a user's fields. `generators`
chooses a random field's numbers, and `samples` turns a user's arrays into modes. `setups` has the
paper's test problems.
"""
