"""The loop over steps, and the steps of the series: it carries out what `_control` chooses."""
