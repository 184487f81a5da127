"""Prediction sets for single labels, around any scikit-learn regressor.

Start at ``ConformalRegressor`` in ``regressor``. ``folds`` holds rows out and turns their scores
into sets, ``full`` is full conformal prediction, ``claims`` says which theorem applies, and
``checks`` refuses bad arguments.
"""
