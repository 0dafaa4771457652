"""Groups, geography, tabulated domains, covariates and direct estimates."""
