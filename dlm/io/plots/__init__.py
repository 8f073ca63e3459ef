"""Pictures of a site and of a window. Importing a module here imports Matplotlib."""
