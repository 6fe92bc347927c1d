"""The slice views, and what is drawn in them."""
