"""Files: measures, datasets, workbooks and typed statements."""
