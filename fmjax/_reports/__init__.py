"""What the commands report, as data: summaries of measures, their families, and timings."""
