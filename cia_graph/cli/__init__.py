"""The ``cia-graph`` command, which only translates: whatever it does, Python can.

Each command is a module. Start at ``main``, which lists them and lays out their help. They share
``options``; ``inputs``, for how to read files; ``fitting``, for where a planner comes from;
``questions``, for times and live readings; and ``output``. Libraries are imported inside the
functions, so that a command waits only for those that it uses.
"""
