"""Tours of several stops, which may have time windows.

``request``, ``stops`` and ``windows`` read what the user asked. ``stretches`` routes the legs and
bounds plain tours, ``schedule`` adds the waits and the chances, and ``answers`` makes the table.
"""
