"""A fit's margins. `protocol` is all that the layers above know of them."""
