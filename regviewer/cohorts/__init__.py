"""Jobs that run many registrations, with their files: atlases, time series, groups and batches."""
