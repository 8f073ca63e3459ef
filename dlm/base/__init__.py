"""What every layer uses: array types, field types, text decoding and how a command ends."""
