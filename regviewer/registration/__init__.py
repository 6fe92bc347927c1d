"""Plans, the run loop, starting alignments and the solvers of each model."""
