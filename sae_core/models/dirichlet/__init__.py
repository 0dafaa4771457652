"""The Dirichlet-multinomial model of the 2016 determinations (Slud et al. 2018)."""
