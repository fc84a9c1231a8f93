"""Who is analysed: IDs, visits, subsets and covariates."""
