"""Several cohorts: score stores, their meta-analysis, and replication."""
