"""What the user has done so far, as an immutable value."""
