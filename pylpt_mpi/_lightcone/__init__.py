"""The past light cone of an observer in the box: each particle and halo at the time it is seen.

`_api.cone_recorder` leads these through a run.
"""
