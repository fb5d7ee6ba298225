"""The saved-file format: JSON and arrays in a zip archive, without pickle."""
