"""What a source in some state would show each sensor. It knows positions, and nothing of signals."""
