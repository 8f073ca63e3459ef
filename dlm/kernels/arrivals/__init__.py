"""The posterior of a link's first arrival."""
