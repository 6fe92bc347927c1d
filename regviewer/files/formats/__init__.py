"""Image files other than DICOM. Each module has `open_source(path)`, and some have `write(frames, path)`."""
