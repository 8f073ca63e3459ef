"""Live radios whose samples carry their time. docs/hunt.md describes them."""
