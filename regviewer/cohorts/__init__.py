"""Jobs of many registrations: time series, groups and batches."""
