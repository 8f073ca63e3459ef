"""Site, Capture, Result and their parts: the types of the library, of the files and of the wire."""
