"""Files of samples, as receivers write them. Nothing here knows of a site."""
