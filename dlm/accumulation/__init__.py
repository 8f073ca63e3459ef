"""One answer from many windows of a source that stands still. docs/hunt.md has the method."""
