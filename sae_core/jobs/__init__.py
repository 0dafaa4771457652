"""Running an analysis as checkpointed tasks, on local cores or a cluster."""
