"""Costs through the week, from the totals of whole journeys and the times along GPS traces.

Start at ``learn``, which fits by ridge regression and by the GNN in ``gnn``. Both use the loss in
``costs``, which also holds the result. ``stretches`` says when each journey was on each edge.
"""
