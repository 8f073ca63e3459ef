"""What a site learns of itself from many windows."""
