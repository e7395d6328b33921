"""TopRank, the paper's Algorithm 1, which ranks files into partitions."""
