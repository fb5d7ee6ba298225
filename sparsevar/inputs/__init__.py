"""The one layer that reads what users pass in, shared by every entry point."""
