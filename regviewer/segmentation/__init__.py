"""Multi-atlas segmentation and label fusion."""
