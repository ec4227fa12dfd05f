"""The loop over steps, and the steps of the series. It carries out what `_control` chooses.

Start at `stepping` for the loop, and at `series_stepper` for the method.
"""
