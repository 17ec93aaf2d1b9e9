"""The experiments of the iCID paper (Cao et al., JAIR 79, 2024), repeated: the tables in docs/paper.md."""
