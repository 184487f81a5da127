"""Evidence with times, readings or journeys: the interval is for a trip on a day to come."""
