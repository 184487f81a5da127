"""Generated data, for examples, tests and benchmarks that need no download.

Start at ``city``, a small network whose traffic comes from an equilibrium ``assignment``.
``region`` makes one of any size, and both are laid out by ``streets``. ``gaps`` hides labels in
known shapes, and ``traffic`` adds readings and journeys.
"""
