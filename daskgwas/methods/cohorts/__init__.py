"""The mathematics of several cohorts: replication and meta-analysis."""
