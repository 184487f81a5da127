"""Timed records and questions, from a user's tables to clean arrays.

Start at ``records``, which holds what the readers give, and then ``observations`` or ``journeys``.
They share ``blocks`` of rows, ``time_columns``, ``times`` and ``zones``, and the ``screening`` of
bad rows. ``pairs`` reads the trips to ask about, and ``links`` turns lists of ids into paths.
"""
