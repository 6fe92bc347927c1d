"""What the user can do. Each package here has `install(workspace)`: see `gui/workspace.py`."""
