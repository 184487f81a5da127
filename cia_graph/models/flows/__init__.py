"""Labels that follow from traffic volumes, which balance at every junction.

Start at ``volumes``, which ties a label to its volume. ``conservation`` tests whether flow
balances, and conditions the predictions on it where it does.
"""
