"""The feature stream on the wire and in .rrf files: no I/O."""
