"""The paper's scheme: one cache behind each request, equal files, and a formula for the rate."""
