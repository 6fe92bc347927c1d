"""The formats of point files. `files.landmarks` chooses among them."""
