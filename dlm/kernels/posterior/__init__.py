"""The posterior of a source's state, from its links' first arrivals."""
