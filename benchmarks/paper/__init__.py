"""The experiments of the iCID paper (Cao et al., JAIR 79, 2024), repeated. All take about 7 minutes on x86.

Protocol. An alert is one sample number, and matches a change that is at most the margin away. "One to one",
each alert and each change pairs once. "Loose", any number may share one; the paper does not say which it
used. "Tuned" is the setting with the best mean F1 over seeds 0 to 4, so it has seen the labels. Seed 0 runs
the whole grid and its best few then run with all seeds, so a slightly better setting may be missed.
"Untuned" is w = 50, α = 3 and automatic ψ. `methods.py` has each row's grid; those of the MMD variants are
coarser, which handicaps them on USC-HAD. Google-trend, Weather and the competing methods are not repeated,
and scikit-learn's digits (UCI, E. Alpaydin) stand in for MNIST.

Data. The folder holds six comma-separated files, each with one header line and only numeric fields:

    s1.csv, s2.csv  The paper's authors, in IsolationKernel/iCID. GPL-3.0.
    well_log.csv    Ó Ruanaidh and Fitzgerald (1996), from alan-turing-institute/TCPD, with its annotators'
                    labels times 6. MIT.
    yahoo16.csv     Yahoo Webscope S5, from OctoberChang/klcpd_code; the changes are the edges of its
                    labelled ranges. Research use.
    hasc.csv        HASC Challenge 2011, as prepared and labelled in OctoberChang/klcpd_code. Research use.
    usc_had.csv     USC-HAD (Zhang and Sawchuk, 2012), as prepared and labelled in cruiseresearchgroup/TSCP2.
                    Research use.

The paper's own table gives other sizes for S1 and Yahoo-16, and fewer changes for USC-HAD, than these have.
`changes.json`, in that folder or the one above, lists each file's changes by zero-based sample, as in
{"s1.csv": [300, 600, 900, 1200]}. A key may have the folder's name before it.
"""
