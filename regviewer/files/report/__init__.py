"""The PDF report. `resources/report.toml` holds its layout and its fixed words."""
