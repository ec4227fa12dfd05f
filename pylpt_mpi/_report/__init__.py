"""`pylpt report`: one self-contained page of pictures for a run.

`planes` reads an output's file a plane at a time, so a laptop can report on a run that needed a
cluster. `scan` and `web` measure it, `figures` draws, and `outputs` and `page` write the HTML.
"""
