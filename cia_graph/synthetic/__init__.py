"""Every generator: a city, a region, their traffic, and gaps of known shapes."""
