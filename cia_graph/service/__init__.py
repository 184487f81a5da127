"""An HTTP server that speaks OSRM's protocol, with a map to click on. It needs the extra ``serve``.

It only translates. Start at ``app``, which has the URLs. ``protocol`` reads a request into a
``Question``, and ``answers`` has the services. For those, ``waypoints`` puts coordinates on roads,
``trips`` asks the planner, ``traces`` asks the matcher, and ``wording`` and ``steps`` say the
result as OSRM does. ``roads`` is the network in longitude, latitude and metres.

``state`` is the model with its live readings and ``closures``. ``served`` replaces it while
requests are under way, and ``store`` keeps it on disk. The map is ``page.html``.
"""
