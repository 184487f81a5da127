"""Totals and averages of the groups in a table, with intervals.

Start at ``group_intervals`` in ``intervals``. It takes the ``table`` apart, picks the rows that
calibrate in ``holdout``, trains a ``model`` without them, and calibrates the ``bounds``.
"""
