"""The file formats of measures, datasets and fitted models."""
