"""Methods for a whole recording. The online detector imports none of them.

The paper leaves these open. A flagged interval is placed by iCPD, and two neighbours that point at the same
place are one change. iCPD takes its ψ from `detect`. The other kernels see fields scaled to [0, 1] and
average over them; 1/ψ is the bandwidth of those that have one.
"""
