"""What many windows say of the sensors: their responses, their clocks and their faults."""
