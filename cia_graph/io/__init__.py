"""Reading users' files, and writing results.

Start at ``read``, which takes a network through three steps: ``tables`` turns bytes into cells,
``formats`` adds what only a format knows, and ``networks`` builds the ``Network``. ``records``
reads readings, journeys and questions. ``export`` and ``frames`` write edges and routes, and
``archive`` and ``saved_network`` hold a saved model.
"""
