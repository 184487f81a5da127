"""Which edges lack labels, and how to hold others out in the same way.

Start at ``Gaps.of`` in ``folds``. It asks ``shapes`` whether the gaps are clustered or undriven,
and keeps together the edges that ``measurements`` finds to share one label.
"""
