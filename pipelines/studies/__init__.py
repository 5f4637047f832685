"""The simulation studies, on the public interface. Run each with `python -m`."""
