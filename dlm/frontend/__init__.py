"""From captures to each link's evidence. It knows signals, and nothing of positions."""
