"""What only samples show of a sensor: its frequency response, and the phases of its antennas."""
