"""The front end for a source whose waveform is unknown: line the captures up, solve for all channels, hand over."""
