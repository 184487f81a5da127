"""Fit on the earlier days of readings or journeys, and judge the intervals on the later ones.

Start at ``run.backtest``. ``trips`` finds the later trips and what they really cost, and ``result``
turns them into figures.
"""
