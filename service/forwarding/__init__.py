"""Other systems that results and events can be sent to."""
