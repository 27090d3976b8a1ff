"""Reports: one HTML file each, with the same numbers as JSON and TSV."""
