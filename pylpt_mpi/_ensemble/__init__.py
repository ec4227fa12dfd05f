"""Many seeds of one configuration, side by side, and the mean and the covariance of their results.

Start reading at `runner.Ensemble.run`.
"""
