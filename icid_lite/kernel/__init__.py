"""The Isolation Kernel: centres, cells and embeddings. Series have shape (fields, n).

The paper's rule and the calibrated one share the tables, the search for the nearest centre and the counting.
The rest stays apart, as each difference shows in the scores. The paper's draws a new pool for each kernel,
compares single fields exactly and sums distances in float64. The calibrated one takes its centres at fixed
ranks or places, drops a sample's last 3 bits and sums in float32.
"""
