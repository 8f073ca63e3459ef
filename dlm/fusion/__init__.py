"""From one source's evidence to its position, ellipse and quality, all read off one posterior.

It knows geometry and error laws, and no samples. docs/method.md has the equations.
"""
