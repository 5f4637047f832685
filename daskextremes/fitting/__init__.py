"""The stages that take observations through the layers below, to a fit's record."""
