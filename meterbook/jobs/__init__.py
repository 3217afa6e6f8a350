"""The five jobs. Each reads its input, computes, and returns a result."""
