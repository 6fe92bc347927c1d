"""DICOM: reading series, doses and structures, and writing results."""
