"""Campaign selection (Marmol et al. 2021)."""
