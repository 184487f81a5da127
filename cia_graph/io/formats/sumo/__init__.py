"""The networks of the simulator SUMO, and its output for each edge."""
