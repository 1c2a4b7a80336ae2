"""What is built on the pipeline: analysis, evaluation, the demo, batches, rigs and LUTs."""
