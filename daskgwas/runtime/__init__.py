"""Running any graph: markers, locks, progress and clusters. It knows no genetics."""
