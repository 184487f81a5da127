"""Routes with intervals, from whatever is known of a network's costs.

Start with ``planner``, the public face. It hands each question to ``engine``, which reads the time
with ``clock``, picks a route with ``choice``, and has the evidence bound it. ``table`` holds each
edge's cost in each period, and ``walk`` drives a trip through that table. ``error_model`` gives a
sum its variance. ``tours``, ``matrix``, ``comparison`` and ``questions`` answer the rest, the last
through ``weighted_sums``. ``changes`` closes or slows links, and ``detours`` routes round them.
``route_frames`` makes the rows of an answer. ``evidence`` learns and holds out, ``storage`` saves,
and ``compat`` upgrades older files.

A path of node ids over parallel edges has two rules. Evidence takes the shortest edge, since it
must not be chosen by labels that are then held out. A question takes the cheapest, as a route does.
"""
