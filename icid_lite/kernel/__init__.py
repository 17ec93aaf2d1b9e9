"""The Isolation Kernel: centres, cells and embeddings. Series have shape (fields, n)."""
