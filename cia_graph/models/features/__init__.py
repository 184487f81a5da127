"""A model's inputs for each edge.

Start at ``edges``, for the attributes, geometry and use that need no label. ``line_graph`` relates
each edge to its neighbours, sums up their labels, and cuts a large network into patches.
"""
