"""What a planner learns from: labels, readings or journeys, behind the one ``protocol``.

Start with ``fitting``, which sends each kind to its own training. ``labels`` holds labels out in
the shape of the gaps. Readings and journeys share ``timed``, ``trip_calibration`` and
``trip_bounds``, and differ in how they learn costs and what they hold out: ``readings`` hold out
later days, which ``replay`` drives through, and ``journeys`` hold out whole trips. ``live`` turns
the latest readings into a correction of the table.
"""
