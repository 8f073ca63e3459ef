"""The published methods that `dlm` and `refined` are compared with."""
