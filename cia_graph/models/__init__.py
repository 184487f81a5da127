"""Models that give every edge a centre, a scale and quantiles."""
