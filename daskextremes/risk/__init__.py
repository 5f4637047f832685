"""Regional risk: joint exceedance and event sets."""
