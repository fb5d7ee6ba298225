"""``SparseVAR`` and ``MRCE``."""
