"""Arrays in, bounds out. This package knows nothing of roads, files or torch.

Start at ``cia``, the one calibration behind every route's interval. It standardises held-out sums
by an ``error_scale``, within ``strata``, as ``selection`` chooses. Bounds and chances are read from
the ``scores``, under the rule in ``rank``; ``days`` weighs and tracks those that arrive over time.

``symmetric`` is the same algorithm on one ``split`` of the items, for experiments and tables.
``methods`` names it beside the baselines, ``claims`` says what each guarantees, and ``calibrator``
is their public face. ``aggregate`` joins many folds into one set.
"""
