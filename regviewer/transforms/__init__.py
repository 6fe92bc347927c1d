"""Maps from points of the fixed image to the matching points of the moving image."""
