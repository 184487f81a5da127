"""One label a link: the unknown labels are predicted, and a route's sum of labels is bounded.

Start with ``training``, which holds labels out, makes its ``corrections`` and leaves a ``fit``.
``sums`` follows routes over the held-out labels, ``calibration`` has those sums calibrated,
``bounds`` gives paths their intervals, and ``claims`` says what they promise. ``symmetric`` gives
the paper's own methods for ``compare``. ``evidence`` is what the planner sees of all this.
"""
