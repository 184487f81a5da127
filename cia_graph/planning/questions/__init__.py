"""A modeller's questions: ``differences``, ``totals``, an ``explanation``, and a ``survey``.

Each is about weighted sums of links. ``answers`` turns those into intervals, whatever the evidence.
"""
