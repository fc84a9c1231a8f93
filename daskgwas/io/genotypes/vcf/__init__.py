"""VCF, BCF and VCF Zarr."""
