"""The road network, and finding the way on it.

Start at ``network``. ``routing`` finds cheapest ``paths``, ``nearest`` moves a point to a road, and
``geometry`` holds the lines that edges follow. ``compiled`` hands the inner loops to Numba.
"""
