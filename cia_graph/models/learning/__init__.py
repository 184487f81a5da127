"""What all learners share, and those that need no graph.

Start at ``task``, for the problem that a ``Learner`` is given. ``cross_fitting`` makes a learner of
any scikit-learn regressor, and serves tables too. ``simple`` has the constant model and a user's
own predictions.
"""
