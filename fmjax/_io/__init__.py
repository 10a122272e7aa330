"""The file formats of measures: single files and datasets."""
