"""Models that give every edge a centre, a scale and quantiles.

Start at ``predict``, which trains a model on one label a link. It gives the ``features`` of each
edge to the learners in ``gnn``, ``kriging`` and ``learning``, blends them, and conserves ``flows``.
``gaps`` says how labels went missing, so that calibration can hold others out alike. ``readings``
and ``journeys`` learn costs that change over the ``periods`` of the week. The neural networks
share ``descent``. No other package imports torch.
"""
