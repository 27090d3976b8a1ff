"""The windows: Qt and nothing else."""
