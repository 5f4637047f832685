"""How sites' extremes go together: the families and the variogram."""
