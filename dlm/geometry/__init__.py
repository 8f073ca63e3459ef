"""Where a source may be, and what it would then show each sensor. Nothing here knows of samples."""
