"""Arrays in, bounds out. This package knows nothing of roads, files or torch.

Start at ``cia``, which is Luo and Zhou's algorithm on a ``split`` of the items, under the rule in
``rank``. ``methods`` names it beside the baselines, ``claims`` says what each guarantees, and
``calibrator`` is their public face. ``aggregate`` joins many folds into one set. ``daily_scores``
and ``error_scale`` calibrate costs that change over time.
"""
