"""The best set of paths of a link: least squares and the MDL rule."""
