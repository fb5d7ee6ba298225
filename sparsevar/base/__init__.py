"""What SparseVAR and MRCE share: ``fit``, and the labelled view of an estimate."""
