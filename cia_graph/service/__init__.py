"""An HTTP server that speaks OSRM's protocol, with a map to click on. It needs the extra ``serve``.

It only translates. Start at ``app``, which has the URLs. ``protocol`` reads a request into a
``Question``, and ``answers`` puts that to the planner and words the result as OSRM does. ``state``
holds the model and its live readings, and replaces them while requests are under way. ``roads`` is
the network in longitude, latitude and metres. The map is ``page.html``, with its script and styles.
"""
