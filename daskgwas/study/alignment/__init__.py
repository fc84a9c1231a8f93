"""Line up the variants and traits of several cohorts, for replication and meta-analysis."""
