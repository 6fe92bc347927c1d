"""Reading and writing: images, transforms, landmarks and reports."""
