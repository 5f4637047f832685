"""A fit for people: its summary, warnings, figures and report."""
