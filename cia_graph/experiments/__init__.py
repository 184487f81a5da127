"""Measuring coverage and width on data whose truth is known.

Start at ``roads`` or ``tables``, which put Luo and Zhou's protocol to a network or to groups of
rows. Both run the ``trials`` through ``comparison``. ``backtest`` does the same for readings and
journeys, forward in time.
"""
