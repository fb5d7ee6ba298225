"""The sparse vector autoregression."""
